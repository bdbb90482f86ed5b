"""One line of a tim file as a TOA: in tempo2's free format, or in tempo's Princeton, Parkes or ITOA columns."""

import re
from dataclasses import dataclass
from itertools import pairwise

from pint.observatory import get_observatory
from pint.toa import _parse_TOA_line, _toa_format

from enterprise_gamma.compat.pint_offline import is_site
from enterprise_gamma.data.text import parse_float
from enterprise_gamma.data.timing.tempo2 import sites
from enterprise_gamma.data.timing.tempo2.delays import REPEATED
from enterprise_gamma.errors import InputError

Place = tuple[str, int]

_MJD = re.compile(r"([3-9]\d{4})(?:\.(\d*))?")
_FLAG = re.compile(r"-+[A-Za-z_]\S*")
_NUMBER_START = re.compile(r"[+-]?(\.?\d|inf|nan)", re.IGNORECASE)
_NUMERIC_FLAGS = {"to", "phase", "padd", "pn", "addsat", "radd", "dmo"}
_ITOA = re.compile(r"(.{9})([ \d]{5}\.[ \d]{13})(.{6})(.{11})(.{10})  (\S\S?)(\s.*)?")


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
    in_utc: bool = False

    @property
    def mjd(self) -> float:
        return self.day + self.fraction

    def add(self, flag: str, amount: float) -> None:
        """Add to a flag that holds a number."""
        if flag + REPEATED in self.flags:
            self.flags[flag + REPEATED] += f"|{amount!r}"
        self.flags[flag] = repr(amount + float(self.flags.get(flag, 0)))


def has_toa_shape(words: list[str]) -> bool:
    """Whether tempo2 would take the words for a TOA: it wants five, with numbers second and fourth."""
    return len(words) >= 5 and all(_NUMBER_START.match(words[k]) for k in (1, 3))


def free_format(place: Place, words: list[str], tempo2: bool) -> tuple[Row, bool]:
    """The TOA, and whether any words after it made no flag."""
    if len(words) < 5:
        raise InputError(
            f"`{' '.join(words)[:60]}` is neither a command nor a whole TOA (name, frequency, MJD, "
            "uncertainty, site): complete it, or put `C ` before it."
        )
    frequency, error = parse_float(words[1]), parse_float(words[3])
    flags, whole = _flags(words[5:], tempo2)
    flags = {"format": "Tempo2", "name": words[0]} | flags
    in_utc = tempo2 and words[4].lower() == sites.IN_UTC
    return Row(place, *_mjd(words[2]), frequency, error, _site(words[4], tempo2), flags, in_utc), not whole


def fixed_columns(place: Place, line: str, tempo2: bool) -> Row | None:
    """The TOA, or None if the line is in none of tempo's formats. Free format can look like them."""
    try:
        if (itoa := _ITOA.fullmatch(line)) and line[:2].split() == [line[:2]] and is_site(itoa[6]):
            flags = {"format": "ITOA", "name": "_".join(itoa[1].split())}
            flags |= {"dmo": repr(float(itoa[5]))} if itoa[5].strip() and float(itoa[5]) else {}
            return Row(
                place, *_mjd(itoa[2].strip()), float(itoa[4]), float(itoa[3]), _site(itoa[6], tempo2), flags
            )
        form = _toa_format(line)
        code = {"Princeton": line[0], "Parkes": line[79:80]}.get(form)
        if not code or not is_site(code):
            return None
        turns = float(line[55:63].strip() or 0) if form == "Parkes" else 0.0
        (day, fraction), found = _parse_TOA_line(f"{line[:55]}{0:6.1f}  {line[63:]}" if turns else line)
    except ValueError:
        return None
    flags = {
        key: "_".join(found[key].split()) for key in ("format", "name", "ddm") if found.get(key, "").strip()
    }
    flags |= {"padd": repr(turns)} if turns else {}
    flags |= {"dmo": flags["ddm"]} if tempo2 and float(flags.get("ddm", 0)) else {}
    return Row(place, day, fraction, found["freq"], found["error"], _site(code, tempo2), flags)


def _mjd(word: str) -> tuple[int, float]:
    if not (mjd := _MJD.fullmatch(word)):
        raise InputError(f"{word!r} is not an MJD: write it as in 55000.123456789012345.")
    return int(mjd[1]), float(f"0.{mjd[2] or 0}")


def _site(code: str, tempo2: bool) -> str:
    code = sites.CODES.get(code.lower(), code) if tempo2 else code
    if not is_site(code):
        raise InputError(f"PINT knows no site {code!r}: correct it, or add it by PINT_OBS_OVERRIDE.")
    return get_observatory(code).name


def _flags(words: list[str], tempo2: bool) -> tuple[dict[str, str], bool]:
    """The flags, and whether they took up all the words. For tempo2, case and repeats count."""
    pairs = list(zip(words[::2], words[1::2], strict=False))
    whole = 2 * len(pairs) == len(words) and all(_FLAG.fullmatch(key) for key, _ in pairs)
    if not whole and tempo2:  # whatever follows a flag is its value
        rest = iter(words)
        pairs = [(word, value) for word in rest if _FLAG.fullmatch(word) and (value := next(rest, ""))]
    elif not whole:
        pairs = [(a, b) for a, b in pairwise(words) if _FLAG.fullmatch(a) and not _FLAG.fullmatch(b)]
    flags: dict[str, str] = {}
    for word, value in pairs:
        key = word.lstrip("-") if tempo2 else word.lstrip("-").lower()
        if key in _NUMERIC_FLAGS or (tempo2 and key in ("dm", "pnadd")):
            parse_float(value)
            value = value.lower().replace("d", "e")
        if tempo2 and key in flags:
            flags[key + REPEATED] = f"{flags.get(key + REPEATED, flags[key])}|{value}"
        flags[key] = value
    return flags, whole
