"""``enterprise-gamma demo``."""

import argparse
from pathlib import Path

from enterprise_gamma.cli import options
from enterprise_gamma.cli.options import Commands


def add_parser(commands: Commands) -> None:
    """Add the subcommand."""
    parser = commands.add_parser(
        "demo",
        help="time the Fermi-LAT photons of PSR J0030+0451 that install with PINT",
        description="Time PSR J0030+0451 from the 6,973 Fermi-LAT photons that install with PINT. It needs no "
        "network. Its inputs are left in DIR/inputs, to try `fit` on. Running it again continues the same run.",
    )
    options.add_sampling(parser, "demo")
    parser.set_defaults(run=run, seed=1)


def run(args: argparse.Namespace) -> int:
    """Fit position, proper motion, spin, and a profile found from the photons."""
    import enterprise_gamma as eg
    from enterprise_gamma.data.demo import write_demo_files

    par, events, _ = write_demo_files(Path(args.out) / "inputs")
    model = eg.TimingModel() + eg.PhotonProfile()
    args.resume = not args.overwrite
    return options.finish(options.sample(eg.PTA([model(eg.GammaPulsar(par, events))]), args), args)
