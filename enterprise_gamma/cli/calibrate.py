"""``enterprise-gamma calibrate``."""

import argparse
import runpy
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from enterprise_gamma.cli.options import UNTRUSTED, Commands, add_workers, given
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Table

_PRESETS = """presets:
  spin-noise       photons with red noise from its exact covariance, fitted on a Fourier basis and a time grid
  spin-noise-13/3  the same with gamma known to be 13/3
  opv              photons of a binary with orbital period variations
  radio            Gaussian radio TOAs with EFAC, EQUAD and red noise
  outliers         the same with outliers
  hermite          the same with Hermite noise
  hermite-equad    the same with a Hermite EQUAD
  background       a Hellings-Downs background in compressed radio and gamma-ray pulsars
  wrong            a fit that ignores the red noise in its data, and so must fail

example: enterprise-gamma calibrate opv --seed 1 --out opv_check
exit code 3: the test failed, or some trials did"""


def add_parser(commands: Commands) -> None:
    """Add the subcommand."""
    parser = commands.add_parser(
        "calibrate",
        help="test a model's error bars on mock data",
        description="Simulate from a prior, fit, and test that the truths rank uniformly in the posteriors.",
        epilog=_PRESETS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "experiment", help="a preset, or FILE.py:NAME for a function of your own, which is run"
    )
    parser.add_argument("-o", "--out", default="calibration", metavar="DIR", help="(default: %(default)s)")
    parser.add_argument("-n", "--count", type=int, default=200, help="mock data sets (default: %(default)s)")
    parser.add_argument(
        "--seed", type=int, help="the same seed gives the same ranks (default: drawn and recorded)"
    )
    parser.add_argument(
        "--ess", type=int, default=100, help="effective samples of each fit (default: %(default)s)"
    )
    parser.add_argument("--max-draws", type=int, metavar="N", help="of each fit (default: 50 times the ESS)")
    add_workers(parser)
    again = parser.add_mutually_exclusive_group()
    again.add_argument("--resume", action="store_true", help="run the trials that DIR lacks, or add more")
    again.add_argument("--overwrite", action="store_true", help="replace the calibration in DIR")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Run the trials, and show the verdict."""
    from enterprise_gamma.simulation import PRESETS, calibrate

    path, _, name = args.experiment.rpartition(":")
    if args.experiment not in PRESETS and not path:
        raise InputError(
            f"{args.experiment} is no preset: give one of {', '.join(PRESETS)}, or FILE.py:NAME."
        )
    experiment = PRESETS.get(args.experiment) or _Script(Path(path).absolute(), name)
    names = ("count", "seed", "ess", "max_draws", "resume", "overwrite", "workers")
    result = calibrate(experiment, args.out, progress=not args.quiet, **given(args, *names))
    if not args.quiet:
        print(result.summary())
        print(f"In {args.out}: calibration.png, calibration.txt, calibration.json")
    return 0 if result.passed else UNTRUSTED


@dataclass(frozen=True)
class _Script:
    """A function in a file, which each worker reads for itself."""

    path: Path
    name: str

    def __call__(self, rng: np.random.Generator) -> object:
        function = _read(self.path).get(self.name)
        if not callable(function):
            raise InputError(f"{self.path} has no function {self.name}: define {self.name}(rng) in it.")
        return function(rng)


@cache
def _read(path: Path) -> Table:
    if not path.is_file():
        raise InputError(f"{path} is not a file: check the path.")
    return runpy.run_path(str(path))
