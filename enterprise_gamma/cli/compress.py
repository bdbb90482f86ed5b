"""``enterprise-gamma compress``."""

import argparse
import sys
from typing import TYPE_CHECKING

from enterprise_gamma.cli.options import UNTRUSTED, Commands, add_workers
from enterprise_gamma.errors import RunError

if TYPE_CHECKING:
    from enterprise_gamma.recipes.batch import Result
    from enterprise_gamma.recipes.plan import Plan

PLAN = """a small TOML file (docs/array-commands.md has every key):
  [compress]
  years = 15.0            # the span of the whole array
  [[pulsar]]
  label = "J1643-1224"
  par = "J1643-1224.par"
  tim = "J1643-1224.tim"
  [[pulsar]]
  label = "J0030+0451"
  par = "my.par"
  events = "my_ft1.fits"
"""


def add_parser(commands: Commands) -> None:
    """Add the subcommand."""
    parser = commands.add_parser(
        "compress",
        help="reduce each pulsar of an array to a small file",
        description="Compress each pulsar that a TOML file lists, unless its inputs are unchanged since last time.",
        epilog=f"{PLAN}\nexample: enterprise-gamma compress array.toml",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("plan", metavar="TOML", help="the list of pulsars")
    add_workers(parser)
    parser.add_argument("--overwrite", action="store_true", help="compress all again, changed or not")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Bring every compressed file up to date."""
    return 0 if bring_up_to_date(args, args.overwrite)[1] else UNTRUSTED


def bring_up_to_date(args: argparse.Namespace, overwrite: bool) -> tuple["Plan", bool]:
    """The plan, and whether all its compressions can be trusted. Any failure is raised once the others are done."""
    from enterprise_gamma.executors import Pool
    from enterprise_gamma.recipes.batch import compress_all
    from enterprise_gamma.recipes.plan import read_plan

    pool, plan = Pool(workers=args.workers), read_plan(args.plan)
    failed, trusted = [], True
    try:
        for result in compress_all(plan, pool, overwrite):
            _show(result, args.quiet)
            failed += [result.label] * bool(result.error)
            trusted &= not result.provenance.get("problems")
    except KeyboardInterrupt:
        print("Stopped. The pulsars that were finished are saved: run this again to go on.", file=sys.stderr)
        raise SystemExit(130) from None
    if failed:
        raise RunError(
            f"{len(failed)} of {len(plan.entries)} pulsars failed ({', '.join(sorted(failed))}). The others are "
            f"saved: mend these or take them out of {args.plan}, and run this again."
        )
    return plan, trusted


def _show(result: "Result", quiet: bool) -> None:
    facts, problems = result.provenance, result.provenance.get("problems", [])
    if result.error:
        print(f"error: {result.label}: {result.error}", file=sys.stderr)
    elif not quiet:
        error = f", ln likelihood to {facts['error']:.2g}" if "error" in facts else ""
        print(f"{result.label}: {result.state} ({facts.get('method', 'method unknown')}{error})", flush=True)
    if result.state == "compressed":
        for note in facts["notes"]:
            if not note.endswith(tuple(problems)) and (not quiet or note in result.warnings):
                print(f"{'warning' if note in result.warnings else 'note'}: {note}", file=sys.stderr)
    for problem in problems:
        print(f"warning: {result.label}: {problem}", file=sys.stderr)
