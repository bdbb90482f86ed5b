"""Where the timing model is linearised, and how coefficients become terms of a par file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.timing.series import FourierSeries
from enterprise_gamma.model.orbit import orbit_derivative
from enterprise_gamma.model.processes import Process
from enterprise_gamma.types import Array, Pulsar, Values


@dataclass(frozen=True)
class LinearFold:
    """The linear model ``post-fit residuals = residuals - T b``, in seconds.

    Wherever it is linearised, b holds offsets from the user's par file and whole noise realisations.
    ``psr`` gives the derivatives, and ``frequencies`` each row's spin frequency in Hz (1 if unknown).
    """

    psr: Pulsar
    residuals: Array
    frequencies: Array
    orbit_derivative: Array | None


def par_wander(psr: Pulsar, spin: bool, orbit: bool) -> Array:
    """The delay in seconds of the par file's wave terms, so far as processes of the model take their place."""
    total = np.zeros(len(psr.toas))
    if spin and (wander := getattr(psr, "spin_wander", None)) is not None:
        total += wander
    if orbit and (wander := getattr(psr, "orbit_wander", None)) is not None:
        total += orbit_derivative(psr) * wander
    return total


def first_fold(psr: Pulsar, spin: Sequence[Process], orbit: Sequence[Process]) -> LinearFold:
    """Linearised at the par file. Wave terms that no process replaces stay in the fold, with a notice."""
    for processes, attribute, terms, cure in (
        (spin, "spin_wander", "WaveX, WAVE or IFUNC", "red noise (--red-noise)"),
        (orbit, "orbit_wander", "ORBWAVE", "eg.orbital_noise_block (--opv)"),
    ):
        if not processes and getattr(psr, attribute, None) is not None:
            notices.notify(
                f"{psr.name}: the par file's {terms} terms stay fixed, so the error bars leave their "
                f"uncertainty out. Add {cure} to the model to fit them."
            )
    frequencies = getattr(psr, "spin_frequencies", np.ones(len(psr.toas)))
    derivative = orbit[0].signal.derivative if orbit else None
    return LinearFold(psr, psr.residuals + par_wander(psr, bool(spin), bool(orbit)), frequencies, derivative)


def curve(
    processes: Sequence[Process], coefficients: Array, values: Values, rows: Array | slice = slice(None)
) -> Array:
    """The sum of some processes in seconds, for coefficients of shape (size,) or (size, draws)."""
    return sum(p.shapes(values, rows)[:, p.owned] @ coefficients[p.columns[p.owned]] for p in processes)  # type: ignore[return-value]


def series(
    processes: Sequence[Process], coefficients: Array, values: Values, toas: Array, harmonic: bool
) -> FourierSeries | None:
    """The same sum as a Fourier series: exact for Fourier bases, and else fitted.

    ``harmonic`` asks for the frequencies f, 2f, 3f... with none missing, as ORBWAVE terms need.
    """
    if not processes:
        return None
    if all(process.frequencies is not None for process in processes):
        terms: dict[float, Array] = {}
        for process in processes:
            pairs = (coefficients[process.columns] * process.owned).reshape(-1, 2)
            for frequency, pair in zip(np.asarray(process.frequencies).tolist(), pairs, strict=True):
                terms[frequency] = terms.get(frequency, 0) + pair
        frequencies = np.array(sorted(terms))
        if not harmonic or np.allclose(frequencies / frequencies[0], np.arange(1, len(terms) + 1), 1e-12, 0):
            return FourierSeries(frequencies, *np.array([terms[f] for f in frequencies]).T)
    harmonics = 5 + max(len(process.columns) for process in processes)
    return FourierSeries.fit(toas, curve(processes, coefficients, values), harmonics)
