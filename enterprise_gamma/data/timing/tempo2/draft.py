"""A par file on its way to PINT, as the rules see it."""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.text import parse_float
from enterprise_gamma.data.timing.par_lines import Line, name_lines, pint_name
from enterprise_gamma.errors import InputError

Writer = Literal["tempo2", "tempo1", "PINT", "unknown"]
MARK = "# tempo2:"  # begins the lines of a written par file that PINT has no model for
_SIGNS = re.compile(
    r"BINARY T2.*|UNITS (TCB|SI)|TIMEEPH IF99|DILATEFREQ Y.*|(DMMODEL|DM_SERIES|CLK_CORR_CHAIN|SORBIFUNC) .*"
)


@dataclass
class Draft:
    """``lines`` are for PINT, and ``own`` for our components and for the TOAs."""

    source: str
    writer: Writer
    lines: list[Line]
    own: list[Line] = field(default_factory=list)

    def find(self, pattern: str) -> list[Line]:
        """The lines whose key, as written or as PINT names it, matches."""
        matches = re.compile(pattern).fullmatch
        return [line for line in self.lines if matches(line.key) or matches(pint_name(line.key))]

    def get(self, pattern: str) -> Line | None:
        return next(reversed(self.find(pattern)), None)

    def take(self, pattern: str) -> list[Line]:
        """Remove and return what `find` finds."""
        found = self.find(pattern)
        self.remove(found)
        return found

    def remove(self, lines: list[Line]) -> None:
        gone = set(map(id, lines))
        self.lines = [line for line in self.lines if id(line) not in gone]

    def put(self, key: str, *words: object) -> None:
        """Set a parameter, in place of any line that it has."""
        self.take(re.escape(key))
        self.lines.append(Line(0, key, [str(word) for word in words]))

    def default(self, key: str, *words: object) -> bool:
        """Set a parameter if it has no line, and say whether that was so."""
        if missing := self.get(re.escape(key)) is None:
            self.put(key, *words)
        return missing

    def word(self, pattern: str) -> str:
        """The first word of a line in upper case, or "" if there is none."""
        line = self.get(pattern)
        return line.words[0].upper() if line and line.words else ""

    def number(self, line: Line, index: int = 0) -> np.longdouble:
        try:
            if len(line.words) <= index:
                raise InputError("a value is missing: complete the line, or check that the file is whole.")
            parse_float(line.words[index])
        except InputError as error:
            raise InputError(f"{self.source}, line {line.number} ({line.key}): {error}") from None
        return np.longdouble(line.words[index].lower().replace("d", "e"))

    def value(self, pattern: str) -> np.longdouble:
        """A parameter's value, or zero if it has no line."""
        line = self.get(pattern)
        return self.number(line) if line else np.longdouble(0)

    def revalue(self, line: Line, value: np.longdouble, slope: np.longdouble | float, key: str = "") -> None:
        """Give a line a new value, and its uncertainty the factor ``slope``. The fit flag stays."""
        flagged = len(line.words) > 2 or line.words[1:] in (["0"], ["1"], ["2"])
        sigma = line.words[1 + flagged :][:1]
        finite = sigma and sigma[0].lower().lstrip("+-") not in ("nan", "inf")
        sigma = [str(np.abs(slope * self.number(line, 1 + flagged)))] if finite else []
        line.key, line.words = key or line.key, [str(value), str(int(is_free(line))), *sigma]

    def scale(self, line: Line, factor: np.longdouble | float, key: str = "") -> None:
        self.revalue(line, factor * self.number(line), factor, key)

    def ignore(self, lines: list[Line], reason: str) -> None:
        """Leave out lines that do nothing in tempo2, though the user may think that they do."""
        if lines:
            self.remove(lines)
            self.warn(f"{name_lines(lines)} is not applied, {reason}")

    def notify(self, message: str) -> None:
        notices.notify(f"{self.source}: {message}.")

    def warn(self, message: str) -> None:
        notices.warn(f"{self.source}: {message}.")


def is_free(line: Line) -> bool:
    return line.words[1:2] in (["1"], ["2"])


def identify(text: str, lines: list[Line]) -> Writer:
    """Which program wrote a par file. "tempo1" is tempo2 when it stands in for tempo."""
    if written_by_pint(text):
        return "PINT"
    if MARK in text:  # ours, and in PINT's terms already
        return "unknown"
    versions = [line.words[0].upper() for line in lines if line.key == "EPHVER" and line.words]
    if any(line.key == "TEMPO1" for line in lines):
        return "tempo1"
    if versions:
        return "tempo2" if re.match(r"[5-9]|TEMPO2", versions[-1]) else "tempo1"
    return "tempo2" if any(_SIGNS.fullmatch(str(line).upper()) for line in lines) else "unknown"


def written_by_pint(text: str) -> bool:
    """Whether a par or tim file has PINT's header."""
    return bool(re.search(r"(?m)^[#C] +PINT_version:", text))
