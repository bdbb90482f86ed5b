"""The one place where users' text files are decoded."""

import codecs
import math
import os
import re
from pathlib import Path

from enterprise_gamma.errors import InputError
from enterprise_gamma.types import PathLike

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"SIMPLE  =": "a FITS file",
    b"\x1f\x8b": "a gzip archive",
    b"PK\x03\x04": "a zip archive or an office document",
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich-text document",
    b"\x89PNG": "a picture",
    b"ARROW1": "a feather file",
    b"\x93NUMPY": "a NumPy file",
    b"version https://git-lfs": "a Git LFS pointer",
}
_PLAIN = str.maketrans(
    dict.fromkeys("\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B))), " ")
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2212\ufe63\uff0d", "-")
    | dict.fromkeys("\r\x0b\x0c\x85\u2028\u2029", "\n")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a", "")
)
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[mK]")  # left in text captured from a terminal
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")


def read_text(path: PathLike, kind: str) -> str:
    """The text of a file, with Unix line ends, plain spaces and plain minus signs.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, which can misspell a
    comment but never a number. ``kind`` ("par file", say) is for error messages.
    """
    start = first_bytes(path, kind)
    for signature, what in _SIGNATURES.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {what}: give the {kind} as plain text, and check the files' order.")
    try:
        text = _decode(Path(path).read_bytes())
    except UnicodeDecodeError:
        raise InputError(f"{path} is damaged or cut short: save the {kind} again as UTF-8 text.") from None
    text = _COLOUR_CODE.sub("", text).replace("\r\r\n", "\n").replace("\r\n", "\n").translate(_PLAIN)
    if _CONTROL.search(text):
        raise InputError(f"{path} holds binary data: give the {kind} as plain text.")
    if not text.strip():
        raise InputError(f"The {kind} {path} is empty: check that it was saved or copied whole.")
    return text


def first_bytes(path: PathLike, kind: str) -> bytes:
    """The first bytes of any input file, or an `InputError` if it is missing, unreadable or empty."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\n" in os.fspath(path):
        raise InputError(f"The {kind} must be given by its path, not as {repr(path)[:40]}.")
    if os.path.isdir(path):
        raise InputError(f"{path} is a directory: name the {kind} itself.")
    try:
        with Path(path).open("rb") as stream:
            start = stream.read(80)
    except FileNotFoundError:
        unexpanded = re.search(r"^~|[*?]", os.fspath(path))
        cure = "spell it out, as ~ and wildcards are not expanded" if unexpanded else "check the path"
        raise InputError(f"The {kind} {path} does not exist: {cure}.") from None
    except OSError as error:
        raise InputError(f"The {kind} {path} cannot be read ({error.strerror}): check the path.") from None
    if not start:
        raise InputError(f"The {kind} {path} is empty: check that it was saved or copied whole.")
    return start


def parse_float(token: str) -> float:
    """A finite decimal number, which may have a Fortran exponent (``1.5D-3``).

    Anything else raises `InputError`, a `ValueError`, to which the caller should add the file and line.
    """
    plain = token.translate(_PLAIN).strip()
    if _NUMBER.fullmatch(plain) and math.isfinite(value := float(plain.lower().replace("d", "e"))):
        return value
    cure = "write it with a decimal point and no commas" if "," in token else "write a finite number"
    raise InputError(f"{token!r} is not a number: {cure}.")


def _decode(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    for high, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if raw[high::2].count(0) > 0.4 * len(raw) and 0 not in raw[1 - high :: 2]:
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return "".join(map(_decode_line, raw.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    """Lines are decoded singly, as a file edited on two systems can mix their encodings."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
