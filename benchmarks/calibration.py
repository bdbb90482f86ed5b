"""Run the calibration presets at full size, and show each verdict with its CPU and wall-clock time.

python benchmarks/calibration.py OUT [--count 200] [--workers N] [PRESET ...]

It resumes what OUT holds, so use a new folder for a wall-clock time.
"""

import argparse
import time
from pathlib import Path

from enterprise_gamma.simulation import PRESETS, calibrate


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("out", type=Path)
    parser.add_argument("presets", nargs="*", default=list(PRESETS))
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--workers", type=int)
    args = parser.parse_intermixed_args()
    for name in args.presets:
        started, folder = time.perf_counter(), args.out / name.replace("/", "-")
        result = calibrate(PRESETS[name], folder, args.count, seed=1, resume=True, workers=args.workers)
        print(
            f"\n{name}: {time.perf_counter() - started:.0f} s of wall clock\n{result.summary()}", flush=True
        )


if __name__ == "__main__":
    main()
