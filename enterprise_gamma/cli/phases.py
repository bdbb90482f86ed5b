"""``enterprise-gamma phases``."""

import argparse
import re
from pathlib import Path

from enterprise_gamma.cli import options
from enterprise_gamma.cli.options import Commands


def add_parser(commands: Commands) -> None:
    """Add the subcommand."""
    parser = commands.add_parser(
        "phases",
        help="copy an event file, adding PULSE_PHASE and ORBIT_PHASE",
        description="Copy an event file with every row, column and extension, adding PULSE_PHASE, and ORBIT_PHASE "
        "for a binary. The exit code is 3 if some phases are not to be trusted.",
        epilog="example: enterprise-gamma phases my_run my_ft1.fits --out phased.fits",
    )
    options.add_folding(parser, None)
    parser.add_argument(
        "-o", "--out", metavar="FILE", help="the copy (default: NAME_phases.fits, in this folder)"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace FILE, which may then be EVENTS itself"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Fold, and write the copy."""
    from enterprise_gamma.photons.exports.phases import write_phases

    out = (
        args.out
        or re.sub(r"(?i)(\.(fits?|ft1|evt|txt))?(\.gz)?$", "", Path(args.events).name) + "_phases.fits"
    )
    chosen = options.given(args, "weights", "ephem", "overwrite")
    found = write_phases(args.solution, args.events, out, args.ft2, **chosen)
    if not args.quiet:
        columns = "PULSE_PHASE" + " and ORBIT_PHASE" * (found.orbit is not None)
        print(f"Wrote {out}, with {columns} for {len(found.pulse)} rows. H = {found.h_statistic:.1f}.")
    return options.UNTRUSTED if found.problems else 0
