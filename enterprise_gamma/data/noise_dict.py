"""enterprise noise dictionaries: parameter names with a value each."""

import json
import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from enterprise_gamma import notices
from enterprise_gamma.data.text import read_text
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import PathLike

if TYPE_CHECKING:
    from enterprise.pulsar import BasePulsar

_PAL2 = {
    r"efac-(.+)": r"\1_efac",
    r"equad-(.+)": r"\1_log10_equad",
    r"jitter_q-(.+)": r"\1_log10_ecorr",
    r"RN-Amplitude": "red_noise_log10_A",
    r"RN-spectral-index": "red_noise_gamma",
}


def read_noise_dict(path: PathLike, pulsar: str) -> dict[str, float]:
    """One pulsar's entries of a JSON dictionary, or of a text file of names and values (PAL2's too)."""
    return own_entries(_read(path, pulsar), pulsar, str(path))


def noise_values(psr: "BasePulsar", path: PathLike | bool, source: str) -> dict[str, float]:
    """The entries of a file, or for True those that the pulsar brought from the file ``source``."""
    if isinstance(path, bool):
        return own_entries(getattr(psr, "noisedict", None) or {}, psr.name, source)
    return read_noise_dict(path, psr.name)


def frequency_count(psr: "BasePulsar", path: PathLike | bool, source: str, process: str) -> int:
    """The entry ``<pulsar>_<process>_components`` that EPTA's dictionaries have. There, null means none."""
    entries = getattr(psr, "noisedict", None) or {} if isinstance(path, bool) else _read(path, psr.name)
    name = f"{psr.name}_{process}_components"
    count = entries.get(name, -1) or 0
    if not isinstance(count, int | float) or count < 0 or count % 1:
        place = source if isinstance(path, bool) else path
        raise InputError(f"{place} has no whole number for {name}: give the count of frequencies yourself.")
    return int(count)


def _read(path: PathLike, pulsar: str) -> Mapping[str, object]:
    text = read_text(path, "noise dictionary")
    return _json(text, path) if text.lstrip()[:1] in ("{", "[") else _text_entries(text, path, pulsar)


def own_entries(entries: Mapping[str, object], pulsar: str, source: str) -> dict[str, float]:
    """Those of one pulsar, checked, and named as today's enterprise names them under kernel ECORR."""
    own = {name: value for name, value in entries.items() if name.startswith(f"{pulsar}_")}
    if not own:
        raise InputError(f"{source} has no entry for {pulsar}: names must start with {pulsar}_.")
    found: dict[str, float] = {}
    for name, value in own.items():
        if name.endswith("_components"):  # See `frequency_count`.
            continue
        if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
            raise InputError(f"{source}: {name} must be a finite number, not {value!r}.")
        if name.endswith(("equad", "ecorr", "log10_A")) and "log10" in name and value >= 0:
            raise InputError(f"{source}: {name} is {value}, but must be a base-10 logarithm, such as -6.5.")
        if name.endswith("_efac") and value <= 0:
            raise InputError(f"{source}: {name} must be positive, not {value}.")
        modern = re.sub("_log10_equad$", "_log10_tnequad", name).replace("_basis_ecorr_", "_")
        if found.setdefault(modern, float(value)) != value:
            raise InputError(f"{source} gives {modern} twice, under two names: keep one.")
    if any(name.endswith("_log10_equad") for name in own):
        notices.notify(
            f"{source}: log10_equad is read as log10_tnequad, which is what enterprise meant by it."
        )
    return found


def format_noise_dict(values: Mapping[str, object]) -> str:
    """As JSON, in the order of the names."""
    return json.dumps(values, indent=2, sort_keys=True) + "\n"


def _json(text: str, path: PathLike) -> dict[str, object]:
    try:
        entries = json.loads(text)
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON ({error}): mend it.") from None
    if not isinstance(entries, dict):
        raise InputError(f"{path} is not a noise dictionary: it must map parameter names to numbers.")
    return entries


def _text_entries(text: str, path: PathLike, pulsar: str) -> dict[str, float]:
    entries = {}
    for number, line in enumerate(text.splitlines(), start=1):
        if not (words := line.partition("#")[0].split()):
            continue
        try:
            name, value = words[0], float(" ".join(words[1:]))
        except ValueError:
            raise InputError(
                f"{path}, line {number}: give a parameter's name and one number, or use JSON."
            ) from None
        for pattern, modern in _PAL2.items():
            if match := re.fullmatch(pattern, name):
                name = f"{pulsar}_{match.expand(modern)}"
        entries[name] = value
    return entries
