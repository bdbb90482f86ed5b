"""Checking a par file line by line, so that PINT sees only what it reads correctly."""

import re
from dataclasses import dataclass, field
from functools import cache

from pint.exceptions import UnknownParameter
from pint.models import TimingModel, parameter
from pint.models.timing_model import AllComponents

from enterprise_gamma.data.text import parse_float
from enterprise_gamma.errors import InputError

_SHOOGLE = re.compile(r"(TN|OPV)_RED\w*")
# Records of the last fit, catalogue entries, and noise values that PINT has no name for.
_BOOKKEEPING = re.compile(
    r"EPHVER|TEMPO1|NITS|NPRNT|IBOOT|MODE|NTOA|TRES|DMRES|CHI2R?|IPM|PLANET_SHAPIRO2|DMX(EP|F1|F2)_\d+"
    r"|DIST\w*|[SW]\d+|SPINDX|ASSOC|SURVEY|TYPE|BINCOMP|GL|GB|TAU_SC|NGLT|RM"
    r"|WEIGHT|ROBUST|REFPHS|NOTRACK|EOP_FILE"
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


def sort_lines(lines: list[Line], source: str) -> SortedLines:
    """Sort a par file's lines by kind, check their values, and drop those that are repeated."""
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


def split_lines(text: str) -> list[Line]:
    """The lines that are neither blank nor comments."""
    lines = []
    for number, raw in enumerate(text.split("\n"), start=1):
        words = re.sub(r"(^|\s|(?<=\d))#.*", "", raw).split()
        if words and words[0].upper() != "C":
            lines.append(Line(number, words[0].upper(), words[1:]))
    return lines


def pint_name(key: str) -> str:
    """PINT's name for a key, or "" if it has none."""
    return known[0] if (known := _lookup(key)) else ""


def is_fittable(key: str) -> bool:
    """Whether a key is that of one number, which may have a fit flag."""
    kinds = (parameter.floatParameter, parameter.AngleParameter, parameter.MJDParameter)
    known = _lookup(key)
    return (
        known is not None
        and isinstance(known[1], kinds)
        and not isinstance(known[1], parameter.pairParameter)
    )


def selector(line: Line) -> list[str]:
    """The words that choose the TOAs of a JUMP or the like. Other lines have none."""
    known = _lookup(line.key)
    if known is None or not isinstance(known[1], parameter.maskParameter) or not line.words:
        return []
    return line.words[: _SELECTOR_LENGTH.get(line.words[0].upper(), 2)]


def orbit_parameters(model: str | None = None) -> set[str]:
    """The parameters of one of PINT's binary models, or of any, less those that they derive."""
    parts = [part for part in _catalogue()[0].components.values() if part.category == "pulsar_system"]
    return {
        name
        for part in parts
        if model is None or part.binary_model_name == _BINARY_NAMES.get(model, model)
        for name in part.params
        if not isinstance(getattr(part, name), parameter.funcParameter)
    }


@cache
def _catalogue() -> tuple[AllComponents, dict[str, parameter.Parameter]]:
    components = AllComponents()
    owners = [TimingModel(), *components.components.values()]
    return components, {name: getattr(owner, name) for owner in owners for name in owner.params}


@cache
def _lookup(key: str) -> tuple[str, parameter.Parameter] | None:
    """PINT's name for a key and an example of its parameter, or None if PINT does not know it."""
    components, examples = _catalogue()
    try:
        name, first = components.alias_to_pint_param(re.sub(r"^FDJUMP(\d+)$", r"FD\1JUMP", key))
    except UnknownParameter:
        return None
    return name, getattr(examples[first], "param_comp", examples[first])


def _add(timing: dict[str, Line], line: Line, name: str, example: parameter.Parameter, source: str) -> None:
    """Check a line and keep it, unless it repeats an earlier one."""
    start = len(selector(line))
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


def _meaning(words: list[str], example: parameter.Parameter) -> list[str]:
    """The value and fit flag of a line, spelled one way."""
    second = words[1:2] if words[1:2] == ["1"] or isinstance(example, parameter.pairParameter) else []
    return [re.sub(r"(\.\d*?)0*$", r"\1", word).rstrip(".") for word in [words[0], *second]]


def _values(name: str, example: parameter.Parameter, words: list[str]) -> list[str]:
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
