"""The time and peak memory of a whole run as the photons grow in number.

    python -m benchmarks.scaling [10000 100000 1000000]

Each size is simulated, and then fitted by ``enterprise-gamma fit`` in a new process: from the files to the report, with
two chains on one core. The model has 4 timing parameters, 2 peaks, and red noise on 30 frequencies.
Times are processor time.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.peers.report import machine, table

TITLES = ("Photons", "Least ESS", "Files to report, s", "Peak, MB")


def simulate(count: int, folder: Path) -> None:
    from enterprise_gamma.cli.main import main as command

    options = f"--seed 1 --count {count} --weight 0.3 --red-noise -13 --components 30 -q"
    command(["simulate", "photons", *options.split(), "-o", str(folder)])


def measure(folder: Path, ess: float) -> list[Any]:
    """One row of the table, less the count."""
    import enterprise_gamma as eg
    from enterprise_gamma.cli.main import main as command

    par, events, template = (str(next(folder.glob(f"*.{kind}"))) for kind in ("par", "fits", "template"))
    options = f"--red-noise 30 --ess {ess} --workers 1 --seed 1 -q"
    command(["fit", par, events, "--template", template, *options.split(), "-o", str(folder / "run")])
    seconds, peak = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    least = eg.load(folder / "run").diagnostics.least_ess
    return [least, seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)]


def apart(function: Any, *arguments: Any) -> Any:
    """Call it in a new process. This one imports nothing large, because a child inherits its peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("counts", nargs="*", type=int, default=[10**4, 10**5, 10**6])
    parser.add_argument("--ess", type=float, default=400, help="the target of each run")
    options = parser.parse_args()
    print(f"{machine()}.\n\n{table(TITLES, [])}", end="", flush=True)
    for count in options.counts:
        with tempfile.TemporaryDirectory() as folder:
            apart(simulate, count, Path(folder))
            row = [count, *apart(measure, Path(folder), options.ess)]
        print(table(TITLES, [row]).splitlines()[-1], flush=True)


if __name__ == "__main__":
    main()
