"""Checking a par file line by line, so that PINT sees only what it reads correctly."""

import re
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from pint.exceptions import UnknownParameter
from pint.models import TimingModel, parameter
from pint.models.timing_model import AllComponents

from enterprise_gamma import notices
from enterprise_gamma.data.text import parse_float
from enterprise_gamma.errors import InputError

_SHOOGLE = re.compile(r"(TN|OPV)_RED\w*")
# Records of the last fit, catalogue entries, and noise values that PINT has no name for.
_BOOKKEEPING = re.compile(
    r"EPHVER|TEMPO1|NITS|NPRNT|IBOOT|MODE|NTOA|TRES|DMRES|CHI2R?|IPM|PLANET_SHAPIRO2|DMX(EP|F1|F2)_\d+"
    r"|DIST\w*|[SW]\d+|SPINDX|ASSOC|SURVEY|TYPE|BINCOMP|GL|GB|TAU_SC|NGLT"
)
_NOISE = re.compile(r"TN(GLOBAL|SQ|SECORR|BAND|GROUP|RED|SUBTRACT)\w*")
_RADIO = re.compile(r"(DM(?!ASS)|_DM|_CM|CM|FD|SW|JUMP|SATJUMP|TNDM|TNCHROM|WAVDM|WAVE_DM|CONSTRAIN)\w*")
_SEXAGESIMAL = re.compile(r"[+-]?\d+:\d+(\.\d*|:\d+\.?\d*)?")
_BINARY_NAMES = {"BTX": "BT", "DDFWHE": "DDH", "ELL1K": "ELL1k", "BT_PIECEWISE": "BT_piecewise"}
_UPPER_CASE = {"UNITS", "CLOCK", "BINARY", "ECL", "TIMEEPH", "T2CMETHOD"}
_SELECTOR_LENGTH = {"MJD": 3, "FREQ": 3}  # words that choose a JUMP's TOAs; two for every other key


@dataclass
class Line:
    """One line of a par file: its 1-based ``number``, upper-case ``key`` and remaining ``words``."""

    number: int
    key: str
    words: list[str]

    def __str__(self) -> str:
        return " ".join([self.key, *self.words])


@dataclass
class SortedLines:
    """The lines of a par file by what becomes of them. ``timing`` is keyed by PINT's own names."""

    timing: dict[str, Line] = field(default_factory=dict)
    bookkeeping: dict[str, Line] = field(default_factory=dict)
    shoogle: list[Line] = field(default_factory=list)
    radio: list[Line] = field(default_factory=list)
    unknown: list[Line] = field(default_factory=list)


def sort_lines(text: str, source: str) -> SortedLines:
    """Split a par file's lines by kind, check their values, and drop those that are repeated."""
    lines = _split(text)
    if not any(line.key in ("F0", "PEPOCH", "PSR", "PSRJ", "PSRB", "RAJ") for line in lines):
        raise InputError(
            f"{source} is not a par file (it has no PSR, F0 or PEPOCH line): check the files' order."
        )
    kept = SortedLines()
    for line in lines:
        if _SHOOGLE.fullmatch(line.key):
            kept.shoogle.append(line)
        elif _BOOKKEEPING.fullmatch(line.key):
            kept.bookkeeping[line.key] = line
        elif known := _lookup(line.key):
            _add(kept.timing, line, *known, source)
        elif not _NOISE.fullmatch(line.key):
            (kept.radio if _RADIO.fullmatch(line.key) else kept.unknown).append(line)
    last = lines[-1]
    if re.search(r"(^|\n) *\w+[ \t]+[-+]?\d[-+\d.:eEdD]*\Z", text) and last in kept.timing.values():
        notices.notify(f"{source} stops without a line end at `{last}`: check that it was not cut short.")
    return kept


def name_lines(lines: list[Line]) -> str:
    """A short list such as ``DMOFF (38 lines from 66), CONSTRAIN (line 104)``."""
    groups: dict[str, list[Line]] = {}
    for line in lines:
        groups.setdefault(line.key.rstrip("0123456789"), []).append(line)
    return ", ".join(
        f"{first.key} ({len(rest) + 1} lines from {first.number})"
        if rest
        else f"{first.key} (line {first.number})"
        for first, *rest in groups.values()
    )


def _split(text: str) -> list[Line]:
    lines = []
    for number, raw in enumerate(text.split("\n"), start=1):
        words = re.sub(r"(^|\s|(?<=\d))#.*", "", raw).split()
        if words and words[0].upper() != "C":
            lines.append(Line(number, words[0].upper(), words[1:]))
    return lines


@cache
def _catalogue() -> tuple[AllComponents, dict[str, Any]]:
    components = AllComponents()
    owners = [TimingModel(), *components.components.values()]
    return components, {name: getattr(owner, name) for owner in owners for name in owner.params}


def _lookup(key: str) -> tuple[str, Any] | None:
    """PINT's name for a key and an example of its parameter, or None if PINT does not know it."""
    components, examples = _catalogue()
    try:
        name, first = components.alias_to_pint_param(re.sub(r"^FDJUMP(\d+)$", r"FD\1JUMP", key))
    except UnknownParameter:
        return None
    return name, getattr(examples[first], "param_comp", examples[first])


def _add(timing: dict[str, Line], line: Line, name: str, example: Any, source: str) -> None:
    """Check a line and keep it, unless it repeats an earlier one."""
    start = 0
    if isinstance(example, parameter.maskParameter) and line.words:
        start = _SELECTOR_LENGTH.get(line.words[0].upper(), 2)
        name = " ".join([name, *line.words[:start]])
    try:
        line.words[start:] = _values(name, example, line.words[start:])
    except InputError as error:
        raise InputError(f"{source}, line {line.number} ({line.key}): {error}") from None
    first = timing.setdefault(name, line)
    if first is line or (name == "PSR" and first.key != line.key):  # a J name and a B name
        return
    if _meaning(first.words[start:], example) != _meaning(line.words[start:], example):
        raise InputError(
            f"{source}: lines {first.number} (`{first}`) and {line.number} (`{line}`) disagree: remove one."
        )


def _meaning(words: list[str], example: Any) -> list[str]:
    """The value and fit flag of a line, spelled one way."""
    second = words[1:2] if words[1:2] == ["1"] or isinstance(example, parameter.pairParameter) else []
    return [re.sub(r"(\.\d*?)0*$", r"\1", word).rstrip(".") for word in [words[0], *second]]


def _values(name: str, example: Any, words: list[str]) -> list[str]:
    """The words after a key, as PINT should see them."""
    pair = isinstance(example, parameter.pairParameter)
    if len(words) < 1 + pair:
        raise InputError("a value is missing: complete the line, or check that the file is whole.")
    if isinstance(example, parameter.strParameter):
        word = words[0].upper() if name in _UPPER_CASE else words[0]
        return [_BINARY_NAMES.get(word, word) if name == "BINARY" else word]
    if isinstance(example, parameter.boolParameter):
        if not re.fullmatch(r"Y|YES|T|TRUE|N|NO|F|FALSE|-?[01](\.0*)?", words[0].upper()):
            raise InputError(f"{words[0]!r} is neither Y nor N: write one of them.")
        return words[:1]
    if (name, words[0].upper()) in (("SINI", "KIN"), ("TZRFRQ", "INF")):
        return [words[0].upper()]
    angle = isinstance(example, parameter.AngleParameter)
    if name in ("RAJ", "DECJ") and ":" not in words[0] and words[1:2] not in ([], ["0"], ["1"]) and words[2:]:
        raise InputError("write the position with colons, as in 12:34:56.7.")
    value = words[0] if angle and _SEXAGESIMAL.fullmatch(words[0]) else _number(words[0])
    if pair:
        return [value, _number(words[1])]
    rest = [_number(word) for word in words[1:3] if word.lower().lstrip("+-") not in ("nan", "inf")]
    if len(rest) == 2 and float(rest[0]) in (0, 1, 2):  # tempo2 flags a global fit with 2
        rest[0] = "1" if float(rest[0]) else "0"
    return [value, *rest]


def _number(word: str) -> str:
    """Check a number and mend its exponent, keeping every digit."""
    parse_float(word)
    return word.lower().replace("d", "e")
