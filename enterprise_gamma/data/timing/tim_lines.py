"""Reading a tim file and those it includes, keeping track of where each TOA came from.

PINT's reader cannot say that, stops at T2EFAC lines, and takes a TOA whose name begins like a command
("sim...", "time...") for one. Its parser is still used for tempo's fixed-column formats.
"""

import math
import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from pint.observatory import get_observatory
from pint.toa import _parse_TOA_line, _toa_format, toa_commands

from enterprise_gamma import notices
from enterprise_gamma.compat.pint_offline import is_site
from enterprise_gamma.data.text import parse_float, read_text
from enterprise_gamma.errors import InputError

Place = tuple[str, int]

_NOISE = {"T2EFAC", "T2EQUAD", "TNEF", "TNEQ", "TNECORR", "ECORR", "GLOBAL_EFAC"}
_SETTINGS = {"EFAC": 1.0, "EQUAD": 0.0, "EMIN": 0.0, "EMAX": math.inf, "FMIN": 0.0, "FMAX": math.inf}
_OFFSETS = {"TIME": "to", "PHASE": "phase"}  # commands that add up, and the flags that PINT keeps them in
_MJD = re.compile(r"([3-9]\d{4})(?:\.(\d*))?")
_FLAG = re.compile(r"-+[A-Za-z_]\S*")


@dataclass
class Row:
    """One TOA: whole and fractional MJD at the site, frequency (MHz) and uncertainty (microseconds)."""

    place: Place
    day: int
    fraction: float
    frequency: float
    error: float
    site: str
    flags: dict[str, str]


@dataclass
class TimReader:
    """What has been read so far, and the state that the commands have set."""

    rows: list[Row] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    includes: dict[Place, str] = field(default_factory=dict)
    noise: list[tuple[Place, list[str]]] = field(default_factory=list)
    remarks: dict[str, list[Place]] = field(default_factory=dict)
    doubts: dict[str, list[Place]] = field(default_factory=dict)
    _values: dict[str, float] = field(default_factory=lambda: _SETTINGS | dict.fromkeys(_OFFSETS, 0.0))
    _flags: dict[str, str] = field(default_factory=dict)
    _jumps: int = 0
    _free_format: bool = False

    def read(self, path: str, parents: tuple[Path, ...] = ()) -> None:
        """Read one file. SKIP and END reach no further than its last line."""
        self.files.append(path)
        lines = read_text(path, "tim file").split("\n")
        stop = None
        for number, line in enumerate(lines, start=1):
            words, place = re.sub(r"(^|\s)#.*", "", line).split(), (path, number)
            if not words or self._is_comment(line, words):
                continue
            key = words[0].upper()
            command = key in _NOISE or (key in toa_commands and len(words) < 5)
            if command and key in ("SKIP", "NOSKIP", "END"):
                stop = stop if stop == "END" else None if key == "NOSKIP" else key
            elif stop:
                self._remark(f"left out after {stop}", place)
            elif command and key == "INCLUDE" and words[1:]:
                self._include(place, words[1], (*parents, Path(path).resolve()))
            else:
                self._line(place, line, words, command)
        if lines[-1].strip():
            self._check_whole((path, len(lines)))

    def report(self) -> None:
        """Tell the user what the commands did, and what could not be followed."""
        seen = set()
        for row in self.rows:
            if (toa := (row.day, row.fraction, row.frequency, row.error, *row.flags.items())) in seen:
                self.doubts.setdefault("a TOA is repeated exactly, and counts twice", []).append(row.place)
            seen.add(toa)
        for found, say in ((self.remarks, notices.notify), (self.doubts, notices.warn)):
            for what, ((path, number), *more) in found.items():
                say(f"{path}, line {number}{f' and {len(more)} more' if more else ''}: {what}.")

    def _remark(self, what: str, place: Place) -> None:
        self.remarks.setdefault(what, []).append(place)

    def _is_comment(self, line: str, words: list[str]) -> bool:
        at_site_c = not self._free_format and line.startswith("c ") and line[24:44].count(".") == 1
        return words[0].upper() in ("C", "CC") and not at_site_c

    def _line(self, place: Place, line: str, words: list[str], command: bool) -> None:
        try:
            if command:
                self._command(place, words[0].upper(), words[1:])
            else:
                self._add(self._parse(place, line, words))
        except InputError as error:
            kind = "" if self.rows or self._free_format else " Check that this is a tim file."
            raise InputError(f"{place[0]}, line {place[1]}: {error}{kind}") from None

    def _include(self, place: Place, name: str, parents: tuple[Path, ...]) -> None:
        beside = [Path(place[0]).parent / name, Path(self.files[0]).parent / name]
        path = next(filter(Path.is_file, beside), None)
        if path is None or path.resolve() in parents:
            cause = "includes itself" if path else f"is not in {beside[0].parent}"
            raise InputError(
                f"{place[0]}, line {place[1]}: the included file {name} {cause}: correct the line."
            )
        self.includes[place] = str(path)
        before = dict(self._values)
        self.read(str(path), parents)
        if before["TIME"] or self._values["TIME"]:
            what = "a TIME offset carries across this INCLUDE, as in PINT, where tempo2 keeps it to one file"
            self.doubts.setdefault(what, []).append(place)

    def _command(self, place: Place, key: str, words: list[str]) -> None:
        if key in _NOISE or (key in ("EFAC", "EQUAD") and len(words) == 3):
            self.noise.append((place, [key, *words]))
        elif key == "JUMP":
            self._toggle_jump()
        elif not words and key in (*self._values, "INFO", "FORMAT", "INCLUDE"):
            raise InputError(f"{key} has no value: complete the line.")
        elif key in _OFFSETS:
            self._values[key] += parse_float(words[0])
        elif key in _SETTINGS:
            self._values[key] = parse_float(words[0])
            self._remark(f"{key} is applied to the TOAs that follow", place)
        elif key == "INFO":
            self._flags["info"] = words[0]
        elif key == "FORMAT":
            self._free_format = words[0] == "1"
        elif key != "MODE":
            self.doubts.setdefault(f"the command {key} is ignored, as in PINT", []).append(place)

    def _toggle_jump(self) -> None:
        if self._flags.pop("jump", None):
            del self._flags["tim_jump"]
        else:
            self._jumps += 1
            self._flags["jump"] = self._flags["tim_jump"] = str(self._jumps)

    def _parse(self, place: Place, line: str, words: list[str]) -> Row:
        code = {"Princeton": line[0], "Parkes": line[79:80]}.get(_toa_format(line))
        if not self._free_format and code and is_site(code):
            try:
                (day, fraction), found = _parse_TOA_line(line)
            except ValueError:
                pass  # free format can look like either
            else:
                flags = {key: found[key].strip() for key in ("format", "name", "ddm") if key in found}
                flags = {key: "_".join(value.split()) for key, value in flags.items() if value}
                return Row(place, day, fraction, found["freq"], found["error"], found["obs"], flags)
        if len(words) < 5:
            raise InputError(
                f"`{' '.join(words)[:60]}` is neither a command nor a whole TOA (name, frequency, MJD, "
                "uncertainty, site): complete it, or put `C ` before it."
            )
        frequency, error = parse_float(words[1]), parse_float(words[3])
        if not (mjd := _MJD.fullmatch(words[2])):
            raise InputError(f"{words[2]!r} is not an MJD: write it as in 55000.123456789012345.")
        if not is_site(words[4]):
            raise InputError(f"PINT knows no site {words[4]!r}: correct it, or add it by PINT_OBS_OVERRIDE.")
        site = get_observatory(words[4]).name
        flags = {"format": "Tempo2", "name": words[0]} | self._pairs(place, words[5:])
        return Row(place, int(mjd[1]), float(f"0.{mjd[2] or 0}"), frequency, error, site, flags)

    def _pairs(self, place: Place, words: list[str]) -> dict[str, str]:
        keys, values = words[::2], words[1::2]
        if len(keys) != len(values) or not all(map(_FLAG.fullmatch, keys)):
            self._remark("flags without a value, and values without a flag, are left out", place)
            pairs = [(a, b) for a, b in pairwise(words) if _FLAG.fullmatch(a) and not _FLAG.fullmatch(b)]
            keys, values = [a for a, _ in pairs], [b for _, b in pairs]
        flags = {key.lstrip("-").lower(): value for key, value in zip(keys, values, strict=True)}
        for key in flags.keys() & {"to", "phase", "padd", "pn"}:
            parse_float(flags[key])
            flags[key] = flags[key].lower().replace("d", "e")
        return flags

    def _add(self, row: Row) -> None:
        values = self._values
        if not (
            values["EMIN"] <= row.error <= values["EMAX"]
            and values["FMIN"] <= row.frequency <= values["FMAX"]
        ):
            if min(row.error, row.frequency) < 0:
                raise InputError("the frequency or the uncertainty is negative: correct it.")
            self._remark("left out by EMIN, EMAX, FMIN or FMAX", row.place)
            return
        row.error = math.hypot(row.error * values["EFAC"], values["EQUAD"])
        if not row.error > 0:
            raise InputError("the uncertainty is zero: correct it, or put `C ` before the line.")
        row.flags |= self._flags
        for command, flag in _OFFSETS.items():
            if values[command]:
                row.flags[flag] = str(values[command] + float(row.flags.get(flag, 0)))
        self.rows.append(row)

    def _check_whole(self, place: Place) -> None:
        """Refuse a last line that has no line end and fewer flags than any other TOA."""
        if len(self.rows) > 1 and self.rows[-1].place == place:
            *others, last = self.rows
            if len(last.flags) < min(len(row.flags) for row in others):
                raise InputError(
                    f"{place[0]} stops in the middle of line {place[1]}: copy it again, or end the line."
                )
