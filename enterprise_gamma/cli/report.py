"""``enterprise-gamma report``."""

import argparse

from enterprise_gamma.cli.options import UNTRUSTED, Commands


def add_parser(commands: Commands) -> None:
    """Add the subcommand."""
    parser = commands.add_parser(
        "report",
        help="write a run's verdict, table and figures as one HTML page",
        description="Write one self-contained HTML page for a run, finished or not. It also reads the output "
        "directories of PTMCMCSampler. The exit code is 3 if the run is not to be trusted.",
        epilog="example: enterprise-gamma report my_run",
    )
    parser.add_argument("directory", metavar="DIR", help="the run directory")
    parser.add_argument("-o", "--out", metavar="FILE", help="the page (default: DIR/report.html)")
    parser.add_argument(
        "--burn", type=float, metavar="SHARE", help="the share of a PTMCMC chain to drop (default: 0.25)"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Load the run and write its page."""
    from enterprise_gamma.results.run import load
    from enterprise_gamma.results.summary import verdict

    found = load(args.directory, args.burn)
    path = found.report(args.out)
    if not args.quiet:
        print(*verdict(found), f"Wrote {path}", sep="\n")
    return 0 if found.converged else UNTRUSTED
