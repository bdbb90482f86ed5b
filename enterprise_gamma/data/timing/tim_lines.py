"""Reading a tim file and those it includes, keeping track of where each TOA came from.

PINT's reader cannot say that, stops at T2EFAC lines, and takes a TOA whose name begins like a command
("sim...", "time...") for one.
"""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from pint.toa import toa_commands

from enterprise_gamma import notices
from enterprise_gamma.data.text import parse_float, read_text
from enterprise_gamma.data.timing.tempo2.draft import written_by_pint
from enterprise_gamma.data.timing.tempo2.toa_rules import add_turns
from enterprise_gamma.data.timing.toa_line import Place, Row, fixed_columns, free_format, has_toa_shape
from enterprise_gamma.errors import InputError

_NOISE = {"T2EFAC", "T2EQUAD", "TNEF", "TNEQ", "TNECORR", "ECORR", "GLOBAL_EFAC"}
_SETTINGS = {
    **{"EFAC": 1.0, "EQUAD": 0.0, "EMIN": 0.0, "EMAX": math.inf, "FMIN": 0.0, "FMAX": math.inf},
    **{"EFLOOR": 0.0, "ESET": -1.0, "SIGMA": 0.0},
}
_OFFSETS = {"TIME": "to", "PHASE": "phase"}  # commands that add up, and the flags that PINT keeps them in
_COMMANDS = {*toa_commands, *_NOISE, *_SETTINGS, "PROFILE_DIR"}
_START = _SETTINGS | dict.fromkeys(_OFFSETS, 0.0)


@dataclass
class TimReader:
    """What has been read so far, and the state that the commands have set. ``tempo2`` reads as tempo2 does."""

    tempo2: bool = False
    rows: list[Row] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    includes: dict[Place, str] = field(default_factory=dict)
    noise: list[tuple[Place, list[str]]] = field(default_factory=list)
    remarks: dict[str, list[Place]] = field(default_factory=dict)
    doubts: dict[str, list[Place]] = field(default_factory=dict)
    _values: dict[str, float] = field(default_factory=_START.copy)
    _flags: dict[str, str] = field(default_factory=dict)
    _turns: list[tuple[float, float]] = field(default_factory=list)
    _jumps: int = 0
    _free_format: bool = False

    @classmethod
    def of(cls, path: str) -> "TimReader":
        """A file read with no par file to say how: as PINT would if it can be, which loses the fewest lines."""
        try:
            (reader := cls()).read(path)
        except InputError:
            (reader := cls(tempo2=True)).read(path)
        return reader

    def read(self, path: str, parents: tuple[Path, ...] = ()) -> None:
        """Read one file. SKIP and END reach no further than its last line."""
        self.files.append(path)
        text = read_text(path, "tim file")
        lines, glued_comments = text.split("\n"), self.tempo2 and not written_by_pint(text)
        stop = None
        for number, line in enumerate(lines, start=1):
            words, place = (re.sub(r"(^|\s)#.*", "", line) if "#" in line else line).split(), (path, number)
            if not words or self._is_comment(place, line, words, glued_comments):
                continue
            key = words[0].upper()
            command = key in _NOISE or (key in _COMMANDS and not has_toa_shape(words))
            if command and key in ("SKIP", "NOSKIP", "END"):
                ended = stop == "END" or (self.tempo2 and stop and key == "END")
                stop = stop if ended else None if key == "NOSKIP" else key
            elif stop:
                self._remark(f"left out after {stop}", place)
            elif command and key == "INCLUDE" and words[1:]:
                self._include(place, words[1], (*parents, Path(path).resolve()))
            else:
                self._line(place, line, words, command)
        if lines[-1].strip():
            self._check_whole((path, len(lines)), lines[-1].split())
        for turns, after in () if parents else self._turns:
            add_turns(self.rows, turns, after)

    def report(self) -> None:
        """Tell the user what the commands did, and what could not be followed."""
        seen = set()
        for row in self.rows:
            if (toa := (row.day, row.fraction, row.frequency, row.error, *row.flags.items())) in seen:
                self._doubt("a TOA is repeated exactly, and counts twice", row.place)
            seen.add(toa)
        for found, say in ((self.remarks, notices.notify), (self.doubts, notices.warn)):
            for what, ((path, number), *more) in found.items():
                say(f"{path}, line {number}{f' and {len(more)} more' if more else ''}: {what}.")

    def _remark(self, what: str, place: Place) -> None:
        self.remarks.setdefault(what, []).append(place)

    def _doubt(self, what: str, place: Place) -> None:
        self.doubts.setdefault(what, []).append(place)

    def _is_comment(self, place: Place, line: str, words: list[str], glued: bool) -> bool:
        """``glued`` makes a comment of a TOA whose name begins with a capital C in the first column."""
        if words[0].upper() in ("C", "CC"):
            return self._free_format or not (line.startswith("c ") and line[24:44].count(".") == 1)
        if line[0] != "C" or not self._free_format:
            return False
        if glued and has_toa_shape(words):
            self._remark("a TOA with `C` in the first column is a comment, as in tempo2", place)
        return glued or not has_toa_shape(words)

    def _line(self, place: Place, line: str, words: list[str], command: bool) -> None:
        try:
            if command:
                self._command(place, words[0].upper(), words[1:])
            elif not self._free_format and (row := fixed_columns(place, line, self.tempo2)):
                self._add(row)
            elif self.tempo2 and line.startswith("I ") and has_toa_shape(words[1:]):
                self._remark("a TOA with `I` in the first column is left out, as in tempo2", place)
            elif self.tempo2 and (self._free_format or self.rows) and not has_toa_shape(words):
                self._doubt("this is neither a TOA nor a command, and is passed over as in tempo2", place)
            else:
                row, strays = free_format(place, words, self.tempo2)
                if strays:
                    self._remark("flags without a value, and values without a flag, are left out", place)
                if self.tempo2 and line[0] == "I":
                    self._doubt(
                        "this TOA is kept, though tempo2 loses those whose line begins with `I`", place
                    )
                self._add(row)
        except InputError as error:
            kind = "" if self.rows or self._free_format else " Check that this is a tim file."
            raise InputError(f"{place[0]}, line {place[1]}: {error}{kind}") from None

    def _include(self, place: Place, name: str, parents: tuple[Path, ...]) -> None:
        folders = [Path(place[0]).parent, parents[-1].parent, Path(self.files[0]).parent]
        path = next(filter(Path.is_file, (folder / name for folder in folders)), None)
        if path is None or path.resolve() in parents:
            cause = "includes itself" if path else f"is not in {folders[0]}"
            raise InputError(
                f"{place[0]}, line {place[1]}: the included file {name} {cause}: correct the line."
            )
        self.includes[place] = str(path)
        before, free = dict(self._values), self._free_format
        if self.tempo2:  # each file starts afresh
            self._values, self._free_format = _START.copy(), False
        self.read(str(path), parents)
        if self.tempo2:
            self._values, self._free_format = before, free
        elif before["TIME"] or self._values["TIME"]:
            what = "a TIME offset carries across this INCLUDE, as in PINT, where tempo2 keeps it to one file"
            self._doubt(what, place)

    def _command(self, place: Place, key: str, words: list[str]) -> None:
        if key in _NOISE or (key in ("EFAC", "EQUAD") and len(words) == 3):
            self.noise.append((place, [key, *words]))
        elif key == "JUMP":
            self._toggle_jump()
        elif not words and key in (*self._values, "INFO", "FORMAT", "INCLUDE"):
            raise InputError(f"{key} has no value: complete the line.")
        elif key == "PHASE" and self.tempo2:
            self._turns.append((parse_float(words[0]), self.rows[-1].mjd if self.rows else 0.0))
        elif key in _OFFSETS:
            self._values[key] += parse_float(words[0])
        elif key in _SETTINGS:
            value = parse_float(words[0])
            self._values[key] = _SETTINGS[key] if self.tempo2 and value == -1 else value
            self._remark(f"{key} is applied to the TOAs that follow", place)
        elif key == "INFO":
            self._flags["info"] = words[0]
        elif key == "FORMAT":
            self._free_format = words[0] == "1"
        elif key not in ("MODE", "PROFILE_DIR"):
            self._doubt(f"the command {key} is ignored, as in {'tempo2' if self.tempo2 else 'PINT'}", place)

    def _toggle_jump(self) -> None:
        if self._flags.pop("jump", None):
            del self._flags["tim_jump"]
        else:
            self._jumps += 1
            self._flags["jump"] = self._flags["tim_jump"] = str(self._jumps)

    def _add(self, row: Row) -> None:
        values, error = self._values, self._scaled(row.error)
        if min(row.error, row.frequency) < 0:
            raise InputError("the frequency or the uncertainty is negative: correct it.")
        judged = error if self.tempo2 else row.error
        if not (
            values["EMIN"] <= judged <= values["EMAX"] and values["FMIN"] <= row.frequency <= values["FMAX"]
        ):
            self._remark("left out by EMIN, EMAX, FMIN or FMAX", row.place)
            return
        if not error > 0:
            raise InputError("the uncertainty is zero: correct it, or put `C ` before the line.")
        row = replace(row, error=error, flags=row.flags | self._flags)
        if self.tempo2 and "info" in self._flags:
            row.flags.setdefault("i", self._flags["info"])
        for command, flag in _OFFSETS.items():
            if values[command]:
                row.add(flag, values[command])
        self.rows.append(row)

    def _scaled(self, error: float) -> float:
        """An uncertainty after the commands. tempo2 adds EQUAD before EFAC, and PINT after."""
        values = self._values
        if self.tempo2:
            error = values["EFAC"] * (values["SIGMA"] or math.hypot(error, values["EQUAD"]))
        else:
            error = math.hypot(values["EFAC"] * (values["SIGMA"] or error), values["EQUAD"])
        return max(values["ESET"] if values["ESET"] >= 0 else error, values["EFLOOR"])

    def _check_whole(self, place: Place, words: list[str]) -> None:
        """Refuse a last line that has no line end, and is less than any other TOA."""
        if len(self.rows) > 1 and self.rows[-1].place == place:
            *others, last = self.rows
            cut = len(last.flags) < min(len(row.flags) for row in others)
        else:
            cut = words[0][0] != "-" and any(places[-1] == place for places in self.doubts.values())
        if cut:
            raise InputError(
                f"{place[0]} stops in the middle of line {place[1]}: copy it again, or end the line."
            )
