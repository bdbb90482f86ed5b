"""The lines that photons add to a run's summary."""

import numpy as np

from enterprise_gamma.results.record import RunRecord


def findings(run: RunRecord) -> list[str]:
    """The lags of the peaks behind the radio pulse, and the shift between the table's phases and the files'."""
    lines, shift = [], run.facts.get("template_shift", 0.0)
    for k, lags in enumerate(run.arrays.get("radio_lag", np.empty((0, 0))).T):
        lines.append(f"Peak {k} lags the radio fiducial point by {lags.mean():.4f} +- {lags.std():.4f} turns")
    if abs(shift) > 1e-4:
        lines.append(
            f"The table's peak centres are in the input par file's phases. Add {shift:+.4f} turns for those of "
            "postfit.par, template.txt and the figures."
        )
    return lines
