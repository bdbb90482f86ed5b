"""Fig. 6 of van Haasteren & Levin (2013): 1,000 mock sets from one chain, and a fit that ignores the red noise.

Run from the checkout: ``python -m benchmarks.ensemble [FOLDER]``. With a folder, the PP plots are saved there.
The noise is the paper's (145 ns at gamma = 5.4, EQUAD 200 ns), but flattens at 0.03 / yr where theirs is cut off.
The pulsar is made up: a binary with uneven sampling, errors from 50 ns to 3 us, a jump and 14 timing parameters.
A third ensemble draws its noise parameters from the prior, which makes the test exact.
"""

import sys
from pathlib import Path

import numpy as np

from tests.simulation.ensemble_mocks import experiment, from_the_prior

CASES = {
    "one truth": {},
    "ignoring the red noise": {"red": False},
    "truths from the prior": {"draw": from_the_prior},
}


def report(label: str, folders: list[str]) -> None:
    ensemble = experiment(sets=1000, epochs=300, samples=4000, **CASES[label])
    ess = ensemble.ess
    verdict = ensemble.calibration(central="draw" not in CASES[label])
    print(f"\n{label}: ESS from {ess.min():.0f} with a median of {np.median(ess):.0f}")
    print(verdict.summary())
    for name, best in ensemble.best.items():
        print(f"likeliest {name}: {best.mean():.2f} +- {best.std():.2f}")
    for folder in folders:
        Path(folder).mkdir(parents=True, exist_ok=True)
        verdict.plot().savefig(Path(folder) / f"{label.replace(' ', '_')}.png")


if __name__ == "__main__":
    for case in CASES:
        report(case, sys.argv[1:])
