"""``enterprise-gamma toas``."""

import argparse

from enterprise_gamma.cli import options
from enterprise_gamma.cli.options import Commands


def add_parser(commands: Commands) -> None:
    """Add the subcommand."""
    parser = commands.add_parser(
        "toas",
        help="write TOAs from photons, as a tim file",
        description="Write a maximum-likelihood TOA for each span of photons, as a tim file for PINT and tempo2. "
        "Spans with no clear pulse become comments. The exit code is 3 if the TOAs are not to be trusted.",
        epilog="example: enterprise-gamma toas my_run my_ft1.fits --out lat.tim",
    )
    options.add_folding(parser, "+")
    parser.add_argument("--min-weight", type=float, metavar="W", help="leave out lighter photons")
    parser.add_argument("--energy-range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="in MeV")
    parser.add_argument("--time-range", nargs=2, type=float, metavar=("FIRST", "LAST"), help="in MJD")
    parser.add_argument(
        "--template", metavar="FILE", help="the profile (default: the run's, or else fit one)"
    )
    parser.add_argument(
        "--signal", type=float, metavar="LNL", help="the least expected ln likelihood of a span (default: 30)"
    )
    parser.add_argument("--days", type=float, help="the longest span (default: no limit)")
    parser.add_argument("-o", "--out", default="photons.tim", metavar="FILE", help="(default: %(default)s)")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Fold, measure each span, and write the file."""
    import numpy as np

    from enterprise_gamma.photons.exports.toas import write_toas

    names = ("template", "signal", "days", "weights", "min_weight", "energy_range", "time_range", "ephem")
    found = write_toas(
        args.solution, args.events, args.out, args.ft2, **options.given(args, *names, "overwrite")
    )
    if not args.quiet:
        good = found.errors[found.is_toa]
        error = f", with a median error of {1e6 * np.median(good):.3g} us" if len(good) else ""
        rest = len(found.errors) - len(good)
        marked = f" {rest} span(s) with no clear pulse are marked, as comments." * bool(rest)
        print(f"Wrote {len(good)} TOA(s) to {args.out}{error}.{marked}")
    return options.UNTRUSTED if found.problems else 0
