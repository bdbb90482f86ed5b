"""The options and the ending that the sampling commands share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from enterprise_gamma.data.limits import CHAINS, FREQUENCIES
from enterprise_gamma.types import EnterprisePTA, Table

if TYPE_CHECKING:
    from enterprise_gamma.results.run import Run

UNTRUSTED = 3
"""The exit code of a run that finished with a problem."""

_FOR_PEOPLE = (".txt", ".par", ".png", ".html", ".tim")
_FOR_LA_FORGE = ("chain_1.txt", "pars.txt", "priors.txt")


Commands = argparse._SubParsersAction


def add_sampling(parser: argparse.ArgumentParser, out: str) -> None:
    """Add the options of ``eg.sample``. ``out`` is the default run directory."""
    group = parser.add_argument_group("sampling")
    group.add_argument(
        "-o", "--out", default=out, metavar="DIR", help="the run directory (default: %(default)s)"
    )
    group.add_argument(
        "--ess", type=float, default=1000, help="effective samples wanted (default: %(default)g)"
    )
    group.add_argument(
        "--seed", type=int, help="the same seed gives the same chain (default: drawn and recorded)"
    )
    group.add_argument("--chains", type=int, default=2, metavar="N", help="(default: %(default)s)")
    group.add_argument(
        "--workers", type=int, metavar="N", help="processes (default: one a chain, up to the cores)"
    )
    group.add_argument(
        "--max-draws", type=int, metavar="N", help="give up after this many draws of each chain"
    )
    again = group.add_mutually_exclusive_group()
    again.add_argument(
        "--resume", action="store_true", help="continue the run in DIR, or extend it to a higher ESS"
    )
    again.add_argument("--overwrite", action="store_true", help="replace the run in DIR")


def add_folding(parser: argparse.ArgumentParser, count: str | None) -> None:
    """Add a timing solution, and the events to fold with it. ``count`` is their ``nargs``."""
    parser.add_argument("solution", metavar="PAR_OR_RUN", help="a par file, or the directory of a fit")
    parser.add_argument("events", nargs=count, metavar="EVENTS", help="from Fermi (FT1) or an X-ray mission")
    parser.add_argument(
        "--ft2", nargs="+", metavar="FILE", help="spacecraft or orbit files (default: rebuild Fermi's orbit)"
    )
    parser.add_argument(
        "--weights", metavar="COLUMN", help="a column, 'computed' or 'none' (default: find the column)"
    )
    parser.add_argument(
        "--ephem", metavar="NAME", help="an ephemeris or .bsp file in place of the par file's"
    )


def check_sizes(args: argparse.Namespace) -> None:
    """Refuse a flag that is past its limit, before any file is read."""
    counts = ("red_noise", "dm_noise", "chromatic_noise", "gwb_limit", "opv", "components", "waves")
    for name, limit in ({"chains": CHAINS} | dict.fromkeys(counts, FREQUENCIES)).items():
        if isinstance(value := getattr(args, name, None), int):
            limit.check(value, f"--{name.replace('_', '-')}")


def sample(pta: EnterprisePTA, args: argparse.Namespace) -> "Run":
    """``eg.sample`` with the options of ``add_sampling``."""
    from enterprise_gamma.sampler import sampling

    require_inputs_elsewhere(args)
    return sampling.sample(pta, args.out, **sampling_options(args))


def require_inputs_elsewhere(args: argparse.Namespace) -> None:
    """Refuse an argument that names a file which the run may replace."""
    from enterprise_gamma.results.directory import require_elsewhere

    require_elsewhere(Path(args.out), [value for value in vars(args).values() if isinstance(value, str)])


def sampling_options(args: argparse.Namespace) -> Table:
    """The arguments of ``eg.sample`` that ``add_sampling`` sets."""
    names = ("ess", "seed", "chains", "workers", "max_draws", "resume", "overwrite")
    return given(args, *names) | {"progress": not args.quiet}


def finish(run: "Run", args: argparse.Namespace) -> int:
    """Write a run's report, show its table and where its files are, and return the exit code."""
    run.report()
    if not args.quiet:
        shown = sorted(path.name for path in run.directory.iterdir() if path.suffix in _FOR_PEOPLE)
        print(run.summary(notes=False))
        print(f"In {run.directory}: {', '.join(name for name in shown if name not in _FOR_LA_FORGE)}")
    return 0 if run.converged else UNTRUSTED


def given(args: argparse.Namespace, *names: str) -> Table:
    """Those of these options that were set."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Add the size of a ``Pool``."""
    text = "processes (default: the cores; under mpiexec, the ranks serve)"
    parser.add_argument("--workers", type=int, metavar="N", help=text)
