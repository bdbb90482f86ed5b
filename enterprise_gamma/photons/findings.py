"""The lines that photons add to a run's summary."""

import numpy as np

from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.results.summary import LEAST_SHOWN, mixture

_MOST_SOLUTIONS, _MOST_NAMES = 10, 4


def findings(run: RunRecord) -> list[str]:
    """The timing solutions, the peaks' lags behind the radio pulse, and the shift from the table's phases."""
    lines, shift = _solutions(run) if mixture(run) else [], run.facts.get("template_shift", 0.0)
    if not any("_centre_" in name for name in run.monitored):  # The peaks are not identified.
        return lines
    for k, lags in enumerate(run.arrays.get("radio_lag", np.empty((0, 0))).T):
        lines.append(f"Peak {k} lags the radio fiducial point by {lags.mean():.4f} +- {lags.std():.4f} turns")
    if abs(shift) > 1e-4:
        lines.append(
            f"The table's peak centres are in the input par file's phases. Add {shift:+.4f} turns for those of "
            "postfit.par, template.txt and the figures."
        )
    return lines


def _solutions(run: RunRecord) -> list[str]:
    """A line for each, with the offsets that differ the most between them."""
    weights, errors, turns = (run.solutions[key] for key in ("weight", "error", "turns"))
    shown = range(np.clip(np.count_nonzero(weights >= LEAST_SHOWN), 2, _MOST_SOLUTIONS))
    stem = f"{run.facts['pulsar']}_timing_"
    draws = {name: [run.in_solution(stem + name, n) for n in shown] for name in run.facts["timing"]}
    apart = {
        name: np.ptp([own.mean() for own in every if len(own)]) / max(every[0].std(), 1e-300)
        for name, every in draws.items()
        if len(every[0])
    }
    names = sorted((name for name in apart if apart[name] > 2), key=lambda name: -apart[name])[:_MOST_NAMES]
    lines = []
    for n in shown:
        parts = [f"Timing solution {n}: weight {weights[n]:.3f} +- {errors[n]:.3f}"]
        parts += [f"phases up to {turns[n]:.2f} turns from solution 0"] * (n > 0)
        own = {name: draws[name][n] for name in names if len(draws[name][n])}
        parts += [f"{name} offset {values.mean():.4g} +- {values.std():.2g}" for name, values in own.items()]
        lines.append("; ".join(parts))
    if rest := len(weights) - len(shown):
        lines.append(f"{rest} more timing solution(s) share a weight of {weights[len(shown) :].sum():.3f}")
    return lines
