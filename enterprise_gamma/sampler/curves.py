"""Posterior curves of spin phase and TASC over time, and spectra (Clark et al. 2026, Fig. 4)."""

import re

import numpy as np

from enterprise_gamma.model.fold import curve
from enterprise_gamma.model.processes import Process
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.sampler.density import QUANTILES, PosteriorSample
from enterprise_gamma.types import Array, Values

_CURVES = 200
_BINS = 300


def noise_curves(posterior: PosteriorSample) -> dict[str, Array]:
    """``spin_curves`` (phase in turns) and ``orbit_curves`` (TASC in seconds), of shape (draws, times).

    Each holds its noise and the polynomial terms of the timing model (F0, F1... or TASC, PB, FB0...), which
    trade against the noise. They are departures from the par file's polynomial, and spin phase has no mean.
    """
    model, values, sample = posterior.model, posterior.values, posterior.thinned
    b = np.array([b for _, b in sample[:: -(-len(sample) // _CURVES)]]).T
    toas, flat, derivative = model.psr.toas, len(model.timing), model.fold.orbit_derivative
    arrays: dict[str, Array] = {}

    def polynomial(pattern: str, rows: Array) -> Array:
        chosen = np.flatnonzero([bool(re.fullmatch(pattern, name)) for name in model.timing.names])
        return model.fold.psr.Mmat[rows][:, model.timing.columns[chosen]] @ b[chosen]

    if model.spin and hasattr(model.psr, "spin_frequency"):
        rows = _one_row_per_bin(toas, np.ones(len(toas)))
        turns = -model.psr.spin_frequency * (
            curve(model.spin, b[flat:], values, rows) + polynomial(r"F\d+", rows)
        )
        arrays |= {"spin_mjd": toas[rows] / 86400, "spin_curves": (turns - turns.mean(axis=0)).T}
    if derivative is not None:
        rows = _one_row_per_bin(toas, np.abs(derivative))
        rows = rows[np.abs(derivative[rows]) > 0.2 * np.abs(derivative).max()]
        steady = polynomial(r"TASC|T0|PB|PBDOT|FB\d+", rows) / derivative[rows, None]
        shifts = curve(model.orbit, b[flat:], values, rows) + steady
        arrays |= {"orbit_mjd": toas[rows] / 86400, "orbit_curves": shifts.T}
    return arrays


def spectra(posterior: PosteriorSample) -> dict[str, Array]:
    """For each Fourier process, under ``spectrum/<signal>/``: one-sided densities in s^2/Hz.

    ``model`` and ``power`` hold the QUANTILES of its prior and of its coefficients' power, at ``frequencies``.
    ``white`` is the power that measurement noise alone would give each frequency.
    """
    arrays: dict[str, Array] = {}
    model, values, sample = posterior.model, posterior.values, posterior.thinned
    processes = [(process, _frequencies(process)) for process in model.processes]
    information = _information(model, values) if processes else np.empty(0)
    for process, frequencies in processes:
        if frequencies is None:
            continue
        widths, columns = np.diff(frequencies, prepend=0), len(model.timing) + process.columns
        prior = np.array([process.phi(own)[::2] for own, _ in sample])
        power = np.array([b[columns] ** 2 for _, b in sample]).reshape(len(sample), -1, 2).mean(axis=2)
        found = {
            "frequencies": frequencies,
            "model": np.quantile(prior, QUANTILES, axis=0) / widths,
            "power": np.quantile(power, QUANTILES, axis=0) / widths,
            "white": 1 / (information[columns].reshape(-1, 2).mean(axis=1) * widths),
        }
        arrays |= {f"spectrum/{process.signal.name}/{key}": array for key, array in found.items()}
    return arrays


def _frequencies(process: Process) -> Array | None:
    """Those of a process in pairs of columns, whether plain or scaled by radio frequency."""
    labels = process.labels()
    paired = (
        labels is not None and np.array_equal(labels[::2], labels[1::2]) and np.all(np.diff(labels[::2]) > 0)
    )
    return labels[::2] if paired and labels is not None and labels[0] > 0 else None


def _information(model: PulsarModel, values: Values) -> Array:
    """The data's information on each coefficient alone, before the timing model takes its share."""
    total = sum(rows.fisher(values) for rows in model.rows(values))
    return np.maximum(np.einsum("ji,ji->i", model.frame.inverse, total @ model.frame.inverse), 1e-300)


def _one_row_per_bin(toas: Array, merit: Array) -> Array:
    bins = ((toas - toas.min()) / np.ptp(toas) * _BINS).astype(int)
    order = np.lexsort((-merit, bins))
    return order[np.unique(bins[order], return_index=True)[1]]
