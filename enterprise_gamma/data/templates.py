"""Pulse-profile templates in the text formats of itemplate and of PRESTO's pygaussfit."""

import re
from dataclasses import dataclass

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.arrays import Array, PathLike
from enterprise_gamma.data.peak_shapes import FWHM_PER_SIGMA, refit_as_gaussians
from enterprise_gamma.data.text import parse_float, read_text
from enterprise_gamma.errors import InputError

_VERSION = 1
_ROUNDING = 2e-3  # how far shares typed to three decimals can miss a sum of one
_KEYS = ("ampl", "phas", "fwhm")
_FILE_UNITS = np.array([[1.0], [1.0], [FWHM_PER_SIGMA]])
_ENTRY = re.compile(r"(const|d?(?:ampl|phas|fwhm))(\d*)\s*(?:[=:]|\s|$)\s*(.*)")
_SHAPES = {"gauss": "Gaussian", "mises": "von Mises", "lorentz": "Lorentzian"}

_Entries = dict[tuple[str, int], float]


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


def read_template(path: PathLike) -> Template:
    """Read an itemplate file (Gaussian, von Mises or Lorentzian peaks) or a PRESTO ``.gaussians`` file.

    Both list ``phasN``, ``fwhmN`` (turns) and ``amplN`` (the peak's area). itemplate's areas are shares of
    one. PRESTO's are in flux units over a baseline ``const``, and are scaled here to a sum of one.
    """
    text = read_text(path, "template")
    _check_version(text, path)
    shape = _shape(text, path)
    entries = _entries(text, path)
    numbers = sorted({number for key, number in entries if key != "const"})
    if not numbers:
        raise InputError(f"{path} is not a template: it needs lines 'phas1 = ', 'fwhm1 = ' and 'ampl1 = '.")
    values = _peaks(entries, numbers, path)
    _check_whole(text, path)
    scale = _share_scale(values[0].sum(), entries.get(("const", 0)), shape is not None, path)
    slopes = np.array([[entries.get((f"d{key}", number), 0.0) for number in numbers] for key in _KEYS])
    values[0] *= scale
    values[1] %= 1
    slopes[0] *= scale
    if not (used := values[0] > 0).all():
        notices.notify(f"{path}: left out {np.sum(~used)} peak(s) of zero amplitude.")
    has_slopes = any(key.startswith("d") for key, _ in entries)
    if shape in (None, "Gaussian"):
        amplitudes, centres, widths = (values / _FILE_UNITS)[:, used]
        return Template(amplitudes, centres, widths, (slopes / _FILE_UNITS)[:, used] if has_slopes else None)
    if has_slopes:
        raise InputError(
            f"{path}: energy slopes need Gaussian peaks. Remove the dphas, dfwhm and dampl lines."
        )
    return _refitted(str(shape), values[:, used], path)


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
        lines.append("# dphas, dfwhm and dampl are derivatives with respect to log10(E / 1 GeV)")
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


def _check_whole(text: str, path: PathLike) -> None:
    """Both programs put the peaks between two rules, so a missing last rule betrays a cut file."""
    marks = re.findall(r"(?im)^\s*(-{5}|phas|fwhm|ampl)", text)
    if marks[:1] == ["-----"] and marks[-1] != "-----":
        raise InputError(f"{path} seems cut short: if all its peaks are there, end it with a line of dashes.")


def _shape(text: str, path: PathLike) -> str | None:
    """The kind of peak that a label such as '# gauss' declares, or None if there is no label."""
    label = re.search(
        r"(?im)^[ \t#]*(?:von[ _-]?)?(gauss|mises|lorentz|kernel|fourier)(?:ians?)?(2?)[ \t]*(?:#.*)?$", text
    )
    if label is None:
        # A label with more words on its line still counts, or its peaks would be taken for Gaussians.
        label = re.match(r"(?i)\s*#.*?(gauss|mises|lorentz)()", text)
    if label is None:
        return None
    if label[1].lower() not in _SHAPES or label[2]:
        raise InputError(
            f"{path} is a '{label[1]}{label[2]}' template, which is not a sum of symmetric peaks: "
            "give a Gaussian one, or none to have one fitted."
        )
    return _SHAPES[label[1].lower()]


def _entries(text: str, path: PathLike) -> _Entries:
    """Values by (key, peak number). Other lines, such as pygaussfit's fit statistics, are passed over."""
    entries: _Entries = {}
    for row, line in enumerate(text.lower().splitlines(), start=1):
        entry = _ENTRY.fullmatch(line.partition("#")[0].strip())
        if entry is None:
            if re.match(r"[^#]*(phas|fwhm|ampl)\d", line):
                raise InputError(f"{path}, line {row}: cannot read {line.strip()!r}. Write 'name = value'.")
            continue
        key = (entry[1], int(entry[2] or 0))
        if key in entries:
            raise InputError(f"{path}, line {row}: {entry[1]}{entry[2]} is given twice. Keep one template.")
        value = re.split(r"\+/?-|\u00b1", entry[3])[0].strip()
        try:
            entries[key] = parse_float(value)
        except InputError as error:
            raise InputError(f"{path}, line {row}: {error}") from None
    return entries


def _peaks(entries: _Entries, numbers: list[int], path: PathLike) -> Array:
    """Amplitudes, centres and FWHMs as written, shape (3, K)."""
    for number in numbers:
        for key in _KEYS:
            if (key, number) not in entries:
                raise InputError(f"{path} has no {key}{number}: each peak needs phas, fwhm and ampl lines.")
        if entries["ampl", number] < 0:
            raise InputError(f"{path}: ampl{number} is negative. Refit the template with positive peaks.")
        if not 0 < entries["fwhm", number] <= 2:
            raise InputError(f"{path}: fwhm{number} is {entries['fwhm', number]:g}. Give a width in turns.")
        if abs(entries["phas", number]) > 2:
            raise InputError(f"{path}: phas{number} is {entries['phas', number]:g}. Give a phase in turns.")
    return np.array([[entries[key, number] for number in numbers] for key in _KEYS])


def _share_scale(total: float, const: float | None, labelled: bool, path: PathLike) -> float:
    """The factor that turns the file's amplitudes, of sum ``total``, into shares of the photons."""
    if total == 0:
        raise InputError(
            f"{path}: every amplitude is zero. Give a pulsed template, or none to have one fitted."
        )
    if total <= 1 + _ROUNDING and (const is None or abs(total + const - 1) <= _ROUNDING):
        return 1 / max(total, 1)
    if labelled and total <= 1 + _ROUNDING:
        notices.notify(
            f"{path}: const ({const:g}) and the amplitudes ({total:g}) do not sum to 1. "
            "As in PINT, the amplitudes stand and the rest is unpulsed."
        )
        return 1 / max(total, 1)
    notices.notify(
        f"{path}: the amplitudes (sum {total:g}) are in flux units, as in PRESTO's files. "
        "They were scaled to a sum of 1, and the baseline was left out."
    )
    return 1 / total


def _refitted(shape: str, values: Array, path: PathLike) -> Template:
    if values[2].max() >= 1:
        raise InputError(
            f"{path}: a {shape} peak cannot have a FWHM of a turn or more. Give widths in turns."
        )
    (amplitudes, centres, widths), error = refit_as_gaussians(shape, values)
    notices.notify(
        f"{path}: {values.shape[1]} {shape} peak(s) were refitted as {len(amplitudes)} Gaussian(s). "
        f"No peak is off by more than {error:.1%} of its height."
    )
    return Template(amplitudes, centres, widths)
