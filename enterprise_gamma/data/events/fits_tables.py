"""Tables in FITS files: what event files and orbit files have in common."""

import gzip
import io
import os
import re
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from astropy.io import fits

from enterprise_gamma.data.text import first_bytes, parse_float, read_text
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array, PathLike

Paths = PathLike | Iterable[PathLike]
DAY = 86400.0
_FITS, _GZIP = b"SIMPLE  =", b"\x1f\x8b"
_KINDS = {"EVENTS": "an event (FT1) file", "SC_DATA": "a spacecraft (FT2) file"}
_NAMES = {"EVENTS": ("EVENTS", "XTE_SE"), "SC_DATA": ("SC_DATA", "ORBIT", "XTE_PE", "PREFILTER")}
_BINNED = ("XTE_SA", "RATE", "SPECTRUM")
_MEV = {"ev": 1e-6, "kev": 1e-3, "mev": 1.0, "gev": 1e3, "tev": 1e6}
_KEYWORDS = (
    *("TIMEREF", "TIMESYS", "TIMEUNIT", "PLEPHEM", "TELESCOP", "INSTRUME", "CLOCKAPP"),
    *("MJDREF", "MJDREFI", "MJDREFF", "TIMEZERO", "TIMEZERI", "TIMEZERF"),
)


@dataclass(frozen=True, eq=False)
class Table:
    """Some numeric columns of one table, and its keywords. All keys are in upper case."""

    path: str
    header: dict[str, str | float]
    columns: dict[str, Array]
    units: dict[str, str]
    names: dict[str, str]  # every column's name as the file spells it

    def word(self, keyword: str, default: str = "") -> str:
        """A keyword's text in upper case."""
        return str(self.header.get(keyword, default)).strip().upper()

    def epoch(self) -> np.longdouble:
        """The MJD at which the table's times are zero: MJDREF plus TIMEZERO."""
        if self.word("TIMEUNIT", "s") not in ("S", "SEC", "SECONDS"):
            raise InputError(f"{self.path} has TIMEUNIT = {self.header['TIMEUNIT']}: give times in seconds.")
        reference = self._split_number("MJDREF", "MJDREFI", "MJDREFF")
        if reference == 0:
            raise InputError(f"{self.path} has no MJDREFI and MJDREFF keywords: copy them from the original.")
        return reference + self._split_number("TIMEZERO", "TIMEZERI", "TIMEZERF") / DAY

    def times(self, column: str, epoch: np.longdouble) -> Array:
        """A column of times, as float64 seconds since the MJD ``epoch``."""
        times = self.columns[column]
        if times.dtype != np.float64 or times.ndim != 1:
            raise InputError(
                f"{self.path}: {column} is stored as {times.dtype}, too coarse for timing. "
                "Use the original file, which has double precision."
            )
        self.require(column, np.isfinite(times), "a finite time")
        return times + float((self.epoch() - epoch) * DAY)

    def energies(self, usual: str = "mev") -> Array:
        """The ENERGY column in MeV. ``usual`` is its unit when none is given."""
        unit = self.units["ENERGY"].lower() or usual
        if unit not in _MEV:
            raise InputError(f"{self.path} has ENERGY in {self.units['ENERGY']!r}: convert it to MeV.")
        energies = self.columns["ENERGY"].astype(float)
        self.require("ENERGY", np.isfinite(energies) & (energies > 0), "a positive energy")
        return energies * _MEV[unit]

    def require(self, column: str, valid: Array, wanted: str) -> None:
        """Refuse a column unless every row is ``valid``. Rows are named from 1, as in FITS viewers."""
        rows = np.flatnonzero(~valid)
        if rows.size:
            listed = ", ".join(f"row {row + 1} ({self.columns[column][row]:g})" for row in rows[:5])
            more = f" and {rows.size - 5} more" if rows.size > 5 else ""
            raise InputError(
                f"{self.path}: column {self.names[column]!r} is not {wanted} in {listed}{more}. "
                "Correct or remove those rows."
            )

    def _split_number(self, whole: str, integer: str, fraction: str) -> np.longdouble:
        keywords = [key for key in (integer, fraction) if key in self.header]
        if len(keywords) == 1 and whole not in self.header:
            raise InputError(f"{self.path} needs both {integer} and {fraction}: copy them from the original.")
        total = np.longdouble(0)
        for keyword in keywords if len(keywords) == 2 else [whole]:
            try:
                total += parse_float(str(self.header.get(keyword, 0)))
            except InputError as error:
                raise InputError(f"{self.path}, keyword {keyword}: {error}") from None
        return total


def expand_paths(paths: Paths, kind: str) -> list[str]:
    """FITS files from a path or several. Lists in text files (``@list`` in the Fermitools) are opened."""
    found: list[str] = []
    for path in paths if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]:
        if isinstance(path, str) and path.startswith("@") and not os.path.exists(path):
            path = path[1:]
        is_fits = first_bytes(path, kind).startswith((_FITS, _GZIP))
        found += [os.fspath(path)] if is_fits else _listed_files(os.fspath(path), kind)
    if not found:
        raise InputError(f"The list of {kind}s is empty: name at least one, and check any wildcard.")
    return found


def read_table(path: str, extension: str, wanted: Callable[[str], bool]) -> Table:
    """The numeric columns, ``wanted`` by upper-case name, of the table of events or of the orbit.

    ``extension`` is Fermi's name for it: "EVENTS" or "SC_DATA".
    """
    with opened(path) as (hdus, _):
        return _copy(path, hdus[0].header, find_table(hdus, path, extension), wanted)


@contextmanager
def opened(path: str) -> Iterator[tuple[fits.HDUList, BinaryIO]]:
    """A FITS file, and its bytes after any gzip. A failure to read it within the block is an ``InputError``."""
    try:
        with Path(path).open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # astropy only warns of a cut file; reading its rows then fails
            is_gzip = stream.read(2) == _GZIP
            stream.seek(0)
            # astropy takes a cut gzip stream for the end of the file, so inflate it here.
            source = io.BytesIO(gzip.decompress(stream.read())) if is_gzip else stream
            with fits.open(source) as hdus:
                yield hdus, source
    except InputError:
        raise
    except (OSError, EOFError, TypeError, ValueError, LookupError, zlib.error, fits.VerifyError) as error:
        raise InputError(f"{path} is cut short, damaged or not FITS: download or copy it again.") from error


def _listed_files(path: str, kind: str) -> list[str]:
    """The files that a text file lists, relative to its own folder or else to the working one."""
    wrong_kind = f"{path} is neither a FITS {kind} nor a list of them"
    try:
        lines = [line.strip() for line in read_text(path, kind).splitlines()]
    except InputError:
        raise InputError(f"{wrong_kind}: check the files' order.") from None
    found = []
    for name in (line for line in lines if line and not line.startswith("#")):
        places = (os.path.join(os.path.dirname(path), name), name)
        place = next(filter(os.path.isfile, places), None)
        if place is None and re.search(r"(?i)\.(fits?|ft[12]|evt)(\.gz)?$", name):
            raise InputError(f"{path} lists {name}, which does not exist: correct that line.")
        if place is None:
            raise InputError(f"{wrong_kind} (it has the line {name[:40]!r}): check the files' order.")
        found.append(place)
    return found


def find_table(hdus: fits.HDUList, path: str, extension: str) -> fits.BinTableHDU:
    """The table that has this name in Fermi's files, by any mission's name for it or as the only one."""
    every = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU) and "GTI" not in hdu.name.upper()]
    tables = {hdu.name.upper(): hdu for hdu in every}
    for name in _NAMES[extension]:
        if sum(hdu.name.upper() == name for hdu in every) > 1:
            raise InputError(f"{path} has several {name} tables: merge them, or give each a file of its own.")
        if name in tables:
            return tables[name]
    if binned := [name for name in _BINNED if name in tables]:
        raise InputError(f"{path} holds binned counts ({binned[0]}), where {_KINDS[extension]} is needed.")
    for name, kind in _KINDS.items():
        if tables.keys() & _NAMES[name]:
            raise InputError(
                f"{path} is {kind}, where {_KINDS[extension]} is needed: check the files' order. "
                "Only FT2 and orbit files follow --ft2 (ft2=)."
            )
    if len(every) != 1:
        raise InputError(f"{path} has no {extension} table: it is cut short, or is not {_KINDS[extension]}.")
    return every[0]


def _copy(path: str, primary: fits.Header, hdu: fits.BinTableHDU, wanted: Callable[[str], bool]) -> Table:
    columns, units, names = {}, {}, {}
    for column in hdu.columns:
        key = (column.name or "").strip().upper()
        names[key] = column.name
        if key and wanted(key) and (values := np.asarray(hdu.data[column.name])).dtype.kind in "fiu":
            values = values[:, 0] if values.shape[1:] == (1,) else values
            columns[key] = values.astype(values.dtype.newbyteorder("="))
            units[key] = (column.unit or "").strip()
    header = {key: source[key] for source in (primary, hdu.header) for key in _KEYWORDS if key in source}
    return Table(path, {k: v for k, v in header.items() if v not in (None, "")}, columns, units, names)
