"""``enterprise-gamma array``."""

import argparse

from enterprise_gamma.cli import compress, options
from enterprise_gamma.cli.options import Commands


def add_parser(commands: Commands) -> None:
    """Add the subcommand."""
    parser = commands.add_parser(
        "array",
        help="search an array of radio and gamma-ray pulsars for a background",
        description="Compress the pulsars of a TOML file that are not up to date, and then sample their red noise\n"
        "and a common process: by default a Hellings-Downs power law.",
        epilog=f"{compress.PLAN}\nexample: enterprise-gamma array array.toml --out my_array",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("plan", metavar="TOML", help="the list of pulsars")
    options.add_sampling(parser, "array")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Compress, build the array and sample."""
    plan, _ = compress.bring_up_to_date(args, overwrite=False)
    from enterprise_gamma.recipes.array import array_of

    return options.finish(options.sample(array_of(plan), args), args)
