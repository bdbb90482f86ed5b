"""Comparing radio residuals with what the par file records of its own fit: NTOA and TRES."""

import re
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from pint.toa import TOAs

from enterprise_gamma import notices
from enterprise_gamma.data.timing.par import Par
from enterprise_gamma.data.timing.par_lines import name_lines
from enterprise_gamma.types import Array

_COUNT_MISS = 0.05  # of NTOA
_RMS_MISS = 2.0  # times TRES
_GRACE = 0.01  # days beyond START and FINISH
_WHITENED = re.compile(r"(?im)^\s*(TN(RED|DM|CHROM|BAND|GROUP|SUBTRACT)|RNAMP|DMMODEL)")
_MOST_HARMONICS = 40
_MOST_NAMED = 3


@dataclass(frozen=True)
class RadioRows:
    """One entry a TOA: seconds for ``residuals`` and ``errors``, and MHz for ``freqs``."""

    mjds: Array
    freqs: Array
    residuals: Array
    errors: Array
    design: Array
    files: Array
    lines: Array

    def select(self, rows: Array) -> "RadioRows":
        return RadioRows(*(getattr(self, field.name)[rows] for field in fields(self)))


def check_record(par: Par, tim: str, rows: RadioRows, toas: TOAs) -> None:
    """Warn if the TOAs are not as many, or not as good, as the par file says. ``toas`` are the same rows."""
    fitted = _fitted(par, rows.mjds)
    _check_count(par, tim, len(fitted), int(fitted.sum()))
    if "TRES" not in par.record or fitted.sum() <= rows.design.shape[1]:
        return
    limit, used = _RMS_MISS * 1e-6 * par.record["TRES"], rows.select(fitted)
    if _rms(_refit(used, used.design), used.errors) <= limit:
        return
    # TRES may be weighted with EFAC and EQUAD, and may be what is left after red noise.
    scaled = np.asarray(par.model.scaled_toa_uncertainty(toas).to_value("s"), float)[fitted]
    columns = np.hstack([used.design, _red_noise(used)]) if _WHITENED.search(par.text) else used.design
    left = _refit(used, columns)
    rms = min(_rms(left, used.errors), _rms(_refit(used, columns, scaled), scaled))
    if rms > limit:
        unused = [*par.radio_lines, *par.unknown_lines]
        suspects = f" Not applied: {name_lines(unused)}." if unused else ""
        notices.warn(
            f"{tim} leaves {1e6 * rms:.3g} us rms after a linear fit, where {par.source} has TRES "
            f"{par.record['TRES']:g}. {_worst(used, left)}{suspects} Check those lines, that the files belong "
            "together, and the clock files."
        )


def _fitted(par: Par, mjds: Array) -> Array:
    """A fit flag on START or FINISH kept the TOAs beyond it out of the fit."""
    first, last = (
        float(bound.value) if bound.value is not None and not bound.frozen else default
        for bound, default in ((par.model.START, -np.inf), (par.model.FINISH, np.inf))
    )
    fitted = (first - _GRACE <= mjds) & (mjds <= last + _GRACE)
    if not fitted.all():
        notices.notify(
            f"{par.source}: {np.sum(~fitted)} TOAs lie beyond its START and FINISH, whose fit flags kept them "
            "out of its fit. They are used here."
        )
    return fitted


def _check_count(par: Par, tim: str, count: int, fitted: int) -> None:
    stated = par.record.get("NTOA", count)
    miss = min(abs(count - stated), abs(fitted - stated))
    message = f"{tim} has {count} TOAs, where {par.source} has NTOA {stated:.0f}."
    if miss > max(_COUNT_MISS * stated, 1):
        notices.warn(f"{message} If you did not change them, check its INCLUDE, SKIP, END and comment lines.")
    elif miss:
        notices.notify(message)


def _refit(rows: RadioRows, columns: Array, errors: Array | None = None) -> Array:
    """What a weighted linear fit leaves of the residuals."""
    errors = rows.errors if errors is None else errors
    matrix = columns / errors[:, None]
    matrix /= np.maximum(np.linalg.norm(matrix, axis=0), np.finfo(float).tiny)
    return rows.residuals - errors * (
        matrix @ np.linalg.lstsq(matrix, rows.residuals / errors, rcond=1e-12)[0]
    )


def _rms(residuals: Array, errors: Array) -> float:
    return float(np.sqrt(np.average(residuals**2, weights=errors**-2)))


def _red_noise(rows: RadioRows) -> Array:
    """Slow sinusoids, plain and dispersed: few enough that they cannot take up a fault of single TOAs."""
    count = min(_MOST_HARMONICS, len(np.unique(rows.mjds.round())) // 8)
    angles = 2 * np.pi * np.outer(rows.mjds / max(np.ptp(rows.mjds), 1.0), np.arange(1, count + 1))
    waves = np.hstack([np.sin(angles), np.cos(angles)])
    return np.hstack([waves, waves * (1400 / rows.freqs[:, None]) ** 2])


def _worst(rows: RadioRows, left: Array) -> str:
    """Where the misfit lies."""
    shares = (left / rows.errors) ** 2 / np.sum((left / rows.errors) ** 2)
    worst = np.argsort(shares)[::-1][:_MOST_NAMED]
    places = ", ".join(
        f"{Path(rows.files[k]).name} line {rows.lines[k]} ({1e6 * left[k]:+.3g} us)" for k in worst
    )
    return f"{shares[worst].sum():.0%} of the chi-square is from {places}."
