"""``enterprise-gamma fit``."""

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from enterprise_gamma.cli import options
from enterprise_gamma.cli.options import Commands

if TYPE_CHECKING:
    from enterprise_gamma.data.pulsar import GammaPulsar


def add_parser(commands: Commands) -> None:
    """Add the subcommand."""
    parser = commands.add_parser(
        "fit",
        help="time a gamma-ray pulsar from its photons",
        description="Sample the timing parameters that are free in the par file, the pulse profile and any noise.",
        epilog="example: enterprise-gamma fit my.par my_ft1.fits --red-noise --out my_run",
    )
    parser.add_argument("par", help="the par file, or a prepared pulsar (.feather) with no EVENTS after it")
    parser.add_argument("events", nargs="*", help="FT1 or X-ray event files, or a text file that lists them")
    data = parser.add_argument_group("data")
    data.add_argument(
        "--ft2", nargs="+", metavar="FILE", help="spacecraft or orbit files (default: rebuild Fermi's orbit)"
    )
    data.add_argument(
        "--weights", metavar="COLUMN", help="a column, 'computed' or 'none' (default: find the column)"
    )
    data.add_argument("--min-weight", type=float, default=0.0, metavar="W", help="leave out lighter photons")
    data.add_argument("--energy-range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="in MeV")
    data.add_argument("--time-range", nargs=2, type=float, metavar=("FIRST", "LAST"), help="in MJD")
    data.add_argument(
        "--tim", metavar="FILE", help="radio TOAs to fit with the photons, with white noise by backend"
    )
    data.add_argument("--ephem", metavar="NAME", help="an ephemeris or .bsp file in place of the par file's")
    data.add_argument(
        "--save-pulsar", metavar="FILE", help="keep the prepared pulsar, so that PINT need not run again"
    )
    model = parser.add_argument_group("model")
    model.add_argument("--template", metavar="FILE", help="the starting profile (default: fit one)")
    model.add_argument("--energy-dependent", action="store_true", help="let the peaks change with log E")
    model.add_argument("--priors", metavar="FILE", help="timing priors and noise lines, in shoogle's format")
    model.add_argument(
        "--extend",
        action="store_true",
        help="first follow the phase beyond the dates that the par file folds, adding noise and glitches as needed",
    )
    for flag, what in (
        ("--red-noise", "power-law spin noise"),
        ("--gwb-limit", "a background of index 13/3, uniform in amplitude,"),
        ("--opv", "orbital period variations"),
        ("--dm-noise", "power-law DM noise in the radio TOAs"),
    ):
        model.add_argument(
            flag, nargs="?", type=int, const=True, metavar="N", help=f"add {what} on N frequencies"
        )
    model.add_argument(
        "--tspan", type=float, metavar="YEARS", help="the period of the lowest noise frequency"
    )
    options.add_sampling(parser, "out")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Load, build the model and sample."""
    import enterprise_gamma as eg
    from enterprise_gamma.recipes.photons import NoiseOptions, photon_model

    if args.extend:
        options.require_inputs_elsewhere(args)
        warnings.filterwarnings("ignore", ".* add --extend")
    psr = _pulsar(args)
    noise = NoiseOptions(args.red_noise, args.gwb_limit, args.opv, args.dm_noise, args.tspan)
    if args.extend:
        again = {"resume": args.resume, "overwrite": args.overwrite, "progress": not args.quiet}
        found = eg.extend(psr, args.out, args.template, args.priors, **again)
        psr, model = found.psr, found.model(args.energy_dependent, noise)
    else:
        model = photon_model(psr, args.template, args.priors, noise, args.energy_dependent)
    return options.finish(options.sample(eg.PTA([model(psr)]), args), args)


def _pulsar(args: argparse.Namespace) -> "GammaPulsar":
    import enterprise_gamma as eg

    names = ("ft2", "weights", "min_weight", "energy_range", "time_range", "tim", "ephem")
    given = {name: getattr(args, name) for name in names if getattr(args, name)}
    if args.save_pulsar and Path(args.save_pulsar).exists() and not (args.overwrite or args.resume):
        raise eg.InputError(f"{args.save_pulsar} exists: choose another name, or add --overwrite.")
    if args.events:
        psr = eg.GammaPulsar(args.par, args.events, **given)
    elif not args.par.endswith(".feather"):
        raise eg.InputError(f"Give the FT1 file after {args.par}.")
    elif given:
        raise eg.InputError(
            f"{args.par} is prepared already: --{next(iter(given)).replace('_', '-')} needs the par and FT1 files."
        )
    else:
        psr = eg.GammaPulsar.load(args.par)
    if args.save_pulsar:
        psr.save(args.save_pulsar)
    return psr
