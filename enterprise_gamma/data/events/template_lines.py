"""The labels and numbers in a template's text, before any meaning is given to them."""

import re

from enterprise_gamma.data.events.peak_shapes import fwhm_from_pint
from enterprise_gamma.data.text import parse_float
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import PathLike

_ENTRY = re.compile(r"(const|d?(?:ampl|phas|fwhm))(\d*)\s*(?:[=:]|\s|$)\s*(.*)")
_SHAPES = {"gauss": "Gaussian", "mises": "von Mises", "lorentz": "Lorentzian"}
_PINT_SHAPES = {"Gaussian": "Gaussian", "VonMises": "von Mises", "Lorentzian": "Lorentzian"}
_USE_GAUSS = "Give a Gaussian template, or none to have one fitted."

Entries = dict[tuple[str, int], float]


def check_whole(text: str, path: PathLike) -> None:
    """Both programs put the peaks between two rules, so a missing last rule betrays a cut file."""
    marks = re.findall(r"(?im)^\s*(-{5}|phas|fwhm|ampl)", text)
    if marks[:1] == ["-----"] and marks[-1] != "-----":
        raise InputError(f"{path} seems cut short: if all its peaks are there, end it with a line of dashes.")


def declared_shape(text: str, path: PathLike) -> str | None:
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
        raise InputError(f"{path} is a '{label[1]}{label[2]}' template, which is not supported. {_USE_GAUSS}")
    return _SHAPES[label[1].lower()]


def named_entries(text: str, path: PathLike) -> Entries:
    """Values by (key, peak number). Other lines, such as pygaussfit's fit statistics, are passed over."""
    entries: Entries = {}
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


def listed_entries(text: str, path: PathLike) -> tuple[dict[int, str], Entries]:
    """The shapes and values in a printed PINT template, whose peaks are headed like 'P1 -- VonMises'."""
    head, *peaks = re.split(r"(?m)^\s*P(\d+) -- (.*)$", text)
    if not peaks or re.search(r"(?im)^\s*phas\d", text):
        return {}, {}
    shapes, entries = {}, {}
    for number, name, body in zip(map(int, peaks[::3]), peaks[1::3], peaks[2::3], strict=True):
        if name.strip() not in _PINT_SHAPES:
            raise InputError(
                f"{path}: peak {number} is a {name.strip()}, which is not supported. {_USE_GAUSS}"
            )
        fields = ((f"P{number}", head), ("Width", body), ("Location", body))
        found = [re.search(rf"(?m)^\s*{key}\s*:\s*(-?\d+\.\d+)\s+\+", part) for key, part in fields]
        values = [float(match[1]) for match in found if match]
        if len(values) < 3:
            raise InputError(f"{path} lacks the amplitude, width or location of P{number}: copy it all.")
        shapes[number] = _PINT_SHAPES[name.strip()]
        entries["ampl", number], width, entries["phas", number] = values
        entries["fwhm", number] = fwhm_from_pint(shapes[number], width)
    if len(re.findall(r"(?m)^\s*P\d+\s*:", head)) != len(shapes):
        raise InputError(f"{path} has more amplitudes than peaks, so it seems cut short: copy it all.")
    return shapes, entries
