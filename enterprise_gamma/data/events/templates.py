"""Pulse-profile templates in the text formats of itemplate and of PRESTO's pygaussfit."""

import re
from dataclasses import dataclass

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.events.negative_peaks import positive_peaks, sampling_phases
from enterprise_gamma.data.events.peak_shapes import (
    FWHM_PER_SIGMA,
    PEAK_TOLERANCE,
    as_gaussians,
    summed_peaks,
)
from enterprise_gamma.data.events.template_lines import (
    Entries,
    check_whole,
    declared_shape,
    listed_entries,
    named_entries,
)
from enterprise_gamma.data.limits import PEAKS
from enterprise_gamma.data.text import read_text
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array, PathLike

_VERSION = 1
_SHARE_ROUNDING = 2e-3  # how far shares typed to three decimals can miss a sum of one
_MOST_SIGNED_PEAKS = 20
_KEYS = ("ampl", "phas", "fwhm")
_FILE_UNITS = np.array([[1.0], [1.0], [FWHM_PER_SIGMA]])


@dataclass(frozen=True, eq=False)
class Template:
    """K wrapped Gaussian peaks over an unpulsed share of ``1 - sum(amplitudes)``.

    ``amplitudes`` (shares of the pulsar's photons), ``centres`` (turns) and ``widths`` (Gaussian sigmas,
    turns) have shape (K,). ``slopes`` is None, or has shape (3, K): the derivatives of those three, in that
    order, with respect to log10(E / 1 GeV).
    """

    amplitudes: Array
    centres: Array
    widths: Array
    slopes: Array | None = None

    def __post_init__(self) -> None:
        for name in ("amplitudes", "centres", "widths"):
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=float, ndmin=1))
        peaks = (self.amplitudes.size,)
        if not self.amplitudes.shape == self.centres.shape == self.widths.shape == peaks:
            raise InputError("A template needs one amplitude, one centre and one width for each peak.")
        if self.slopes is not None:
            object.__setattr__(self, "slopes", np.array(self.slopes, dtype=float))
            if self.slopes.shape != (3, *peaks):
                raise InputError(
                    f"A template's slopes need the shape {(3, *peaks)}, not {self.slopes.shape}."
                )


def check_template(template: Template, source: object) -> None:
    """Refuse a template that cannot start a fit. ``source`` names it."""
    PEAKS.check(len(template.widths), source)
    values = _file_values(template)
    if not (values.size and np.isfinite(values).all() and values[0].min() >= 0 and values[2].min() > 0):
        raise InputError(
            f"{source} needs at least one peak, finite numbers, no negative amplitude, and positive widths."
        )


def read_template(path: PathLike) -> Template:
    """Read an itemplate file (Gaussian, von Mises or Lorentzian peaks) or a PRESTO ``.gaussians`` file.

    Both list ``phasN``, ``fwhmN`` (turns) and ``amplN`` (the peak's area). itemplate's areas are shares of
    one. PRESTO's are in flux units over a baseline ``const``, and are scaled here to a sum of one. The
    listing that itemplate and PINT print for a template is read too. Negative peaks are fitted away.
    """
    text = read_text(path, "template")
    _check_version(text, path)
    label = declared_shape(text, path)
    shapes, entries = listed_entries(text, path)
    entries = entries or named_entries(text, path)
    numbers = sorted({number for key, number in entries if key != "const"})
    if not numbers:
        raise InputError(f"{path} is not a template: it needs lines 'phas1 = ', 'fwhm1 = ' and 'ampl1 = '.")
    const = entries.get(("const", 0))
    values = _written_peaks(entries, numbers, label is None and const is not None, path)
    check_whole(text, path)
    used = np.flatnonzero(values[0])
    if not len(used):
        raise InputError(
            f"{path}: every amplitude is zero. Give a pulsed template, or none to have one fitted."
        )
    in_flux = _is_in_flux_units(values[0].sum(), const, label is not None, path)
    PEAKS.check(len(used), path)
    if len(used) < len(numbers):
        notices.notify(f"{path}: left out {len(numbers) - len(used)} peak(s) of zero amplitude.")
    values, numbers = values[:, used], [numbers[peak] for peak in used]
    values[1] %= 1
    kinds = [shapes.get(number, label or "Gaussian") for number in numbers]
    has_slopes, others = any(key.startswith("d") for key, _ in entries), set(kinds) - {"Gaussian"}
    if has_slopes and (others or values[0].min() < 0):
        raise InputError(
            f"{path}: only Gaussian peaks, all positive, can have slopes. Remove dphas, dfwhm and dampl."
        )
    if others and values[2].max() >= 1:
        raise InputError(
            f"{path}: a {' and '.join(sorted(others))} peak is a turn wide or more. Give widths in turns."
        )
    if values[0].min() < 0:
        return _made_positive(kinds, values, in_flux, path)
    slopes = np.array([[entries.get((f"d{key}", number), 0.0) for number in numbers] for key in _KEYS])
    scale = _share_scale(values[0].sum(), in_flux)
    values[0] *= scale
    slopes[0] *= scale
    if others:
        return _refitted(kinds, values, path)
    amplitudes, centres, widths = values / _FILE_UNITS
    return Template(amplitudes, centres, widths, slopes / _FILE_UNITS if has_slopes else None)


def format_template(template: Template, errors: Template | None = None) -> str:
    """The text of an itemplate Gaussian file, with ``errors`` as its uncertainties.

    Slopes go on lines named ``dphasN``, ``dfwhmN`` and ``damplN``, which PINT passes over: it sees the
    profile at 1 GeV.
    """
    values = _file_values(template)
    values[1] %= 1
    sigmas = np.zeros_like(values) if errors is None else _file_values(errors)
    rows = {"phas": 1, "fwhm": 2, "ampl": 0}
    lines = ["# gauss", f"# enterprise_gamma template, version {_VERSION}"]
    if template.slopes is not None:
        rows |= {f"d{key}": row + 3 for key, row in rows.items()}
        lines.append(
            "# dphas, dfwhm and dampl are derivatives with respect to log10(E / 1 GeV), or 1 keV for X-rays"
        )
    lines += ["-" * 25, f"const = {max(1 - values[0].sum(), 0):.10f} +/- {0:.10f}"]
    for peak in range(values.shape[1]):
        for key, row in rows.items():
            lines.append(f"{key}{peak + 1} = {values[row, peak]:.10f} +/- {sigmas[row, peak]:.10f}")
    return "\n".join([*lines, "-" * 25, ""])


def _file_values(template: Template) -> Array:
    """Amplitudes, centres, FWHMs and then their slopes, shape (6, K)."""
    values = np.array([template.amplitudes, template.centres, template.widths])
    slopes = np.zeros_like(values) if template.slopes is None else template.slopes
    return np.vstack([values * _FILE_UNITS, slopes * _FILE_UNITS])


def _check_version(text: str, path: PathLike) -> None:
    stamp = re.search(r"enterprise_gamma template, version (\d+)", text)
    if stamp and int(stamp[1]) > _VERSION:
        raise InputError(f"{path} is a template of version {stamp[1]}: upgrade enterprise_gamma to read it.")


def _written_peaks(entries: Entries, numbers: list[int], presto: bool, path: PathLike) -> Array:
    """Amplitudes, centres and FWHMs, shape (3, K). PRESTO divides a peak by its width, sign and all."""
    for number in numbers:
        for key in _KEYS:
            if (key, number) not in entries:
                raise InputError(f"{path} has no {key}{number}: each peak needs phas, fwhm and ampl lines.")
    values = np.array([[entries[key, number] for number in numbers] for key in _KEYS])
    for number, (amplitude, phase, fwhm) in zip(numbers, values.T, strict=True):
        if amplitude and not 0 < (abs(fwhm) if presto else fwhm) <= 2:
            raise InputError(f"{path}: fwhm{number} is {fwhm:g}. Give a width in turns.")
        if amplitude and abs(phase) > 2:
            raise InputError(f"{path}: phas{number} is {phase:g}. Give a phase in turns.")
        if amplitude and fwhm < 0:
            notices.notify(f"{path}: fwhm{number} is negative. As in PRESTO, that changes the peak's sign.")
    return np.array([values[0] * np.sign(values[2]), values[1], np.abs(values[2])])


def _share_scale(total: float, in_flux: bool) -> float:
    """The factor that turns positive amplitudes, of sum ``total``, into shares of the photons."""
    return 1 / (total if in_flux else max(total, 1))


def _is_in_flux_units(total: float, const: float | None, labelled: bool, path: PathLike) -> bool:
    """Whether the file's amplitudes, of sum ``total``, are fluxes and not shares of the photons."""
    if total <= 1 + _SHARE_ROUNDING and (const is None or abs(total + const - 1) <= _SHARE_ROUNDING):
        return False
    if labelled and total <= 1 + _SHARE_ROUNDING:
        notices.notify(
            f"{path}: const ({const:g}) and the amplitudes ({total:g}) do not sum to 1. "
            "As in PINT, the amplitudes stand and the rest is unpulsed."
        )
        return False
    notices.notify(
        f"{path}: the amplitudes (sum {total:g}) are in flux units, as in PRESTO's files. "
        "They were scaled to a sum of 1, and the baseline was left out."
    )
    return True


def _refitted(shapes: list[str], values: Array, path: PathLike) -> Template:
    others = " and ".join(sorted(set(shapes) - {"Gaussian"}))
    (amplitudes, centres, widths), error = as_gaussians(shapes, values)
    notices.notify(
        f"{path}: the {others} template of {len(shapes)} peak(s) was refitted as {len(amplitudes)} "
        f"Gaussian(s). No peak is off by more than {error:.1%} of its height."
    )
    return Template(amplitudes, centres, widths)


def _made_positive(shapes: list[str], values: Array, in_flux: bool, path: PathLike) -> Template:
    cure = "Refit the template with positive peaks, or give none to have one fitted."
    positive = values[0] > 0
    if not positive.any():
        raise InputError(f"{path}: every peak is negative. {cure}")
    if len(shapes) > _MOST_SIGNED_PEAKS:
        raise InputError(f"{path} has over {_MOST_SIGNED_PEAKS} peaks, and some are negative. {cure}")
    phases = sampling_phases(values[1], values[2])
    curve = summed_peaks(shapes, values, phases) + (0 if in_flux else 1 - values[0].sum())
    if np.ptp(curve) < 1e-6 * np.max(values[0] / values[2]):
        raise InputError(f"{path}: the negative peaks cancel the others. {cure}")
    if not in_flux and curve.min() < -PEAK_TOLERANCE * np.ptp(curve):
        raise InputError(f"{path}: the profile is negative at phase {phases[curve.argmin()]:.3f}. {cure}")
    curve -= min(curve.min(), 0)
    (amplitudes, centres, widths), error = positive_peaks(phases, curve, values / _FILE_UNITS)
    said = (
        f"{path}: {np.sum(~positive)} of the {len(shapes)} peaks are negative, so the profile was refitted as "
        f"{len(amplitudes)} positive Gaussian(s). It is off by at most {error:.1%} of its height."
    )
    if error > PEAK_TOLERANCE:
        notices.warn(f"{said} {cure}")
    else:
        notices.notify(said)
    return Template(amplitudes * _share_scale(amplitudes.sum(), in_flux), centres, widths)
