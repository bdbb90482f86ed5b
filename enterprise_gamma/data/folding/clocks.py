"""Observatory clock files: from a local folder, astropy's cache, or PINT's download."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.utils import data as astropy_data
from pint.observatory import bipm_default, find_clock_file
from pint.observatory.clock_file import ClockFile
from pint.observatory.global_clock_corrections import global_clock_correction_url_base

from enterprise_gamma import notices
from enterprise_gamma.compat.pint_offline import clock_finder, quiet_pint
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

VARIABLE = "ENTERPRISE_GAMMA_CLOCK_DIR"
_CURE = f"set {VARIABLE} to a copy of the IPTA clock repository (github.com/ipta/pulsar-clock-corrections)"
_LAYOUT = ("T2runtime/clock/", "tempo/clock/", "clock/", "")
_TIMEOUT = 5.0  # seconds of silence from a server
_TT_MINUS_TAI = 32.184  # seconds


@contextmanager
def required_clocks(source: str) -> Iterator[None]:
    """Let PINT find clock files in the block. One that cannot be had is an error that names ``source``.

    Nothing is downloaded when ``ENTERPRISE_GAMMA_CLOCK_DIR`` is set.
    """
    with quiet_pint(), clock_finder(partial(_require, source)):
        try:
            yield
        except ValueError as error:
            if isinstance(error.__cause__, InputError):  # PINT wraps whatever a BIPM file raises
                raise error.__cause__ from None
            raise


@contextmanager
def optional_clocks(bipm: str | None = None) -> Iterator[list[str]]:
    """Let PINT use the clock files at hand and no others. Yields the names of those it went without.

    ``bipm`` takes the place of whichever BIPM version PINT asks for.
    """
    missing: list[str] = []

    def find(name: str, format: str, **options: object) -> ClockFile:
        name = bipm_file(bipm) if bipm and name.startswith("tai2tt") else name
        if clock := _at_hand(name, format, options, cache=True):
            return clock
        missing.append(name)
        offset = _TT_MINUS_TAI if name.startswith("tai2tt") else 0.0
        return ClockFile(np.array([4e4, 9e4]), np.full(2, offset) * u.s, friendly_name=name)

    with quiet_pint(), clock_finder(find):
        yield missing


def bipm_version(clock: str | None) -> str | None:
    """The version that a par file's CLK names, such as "BIPM2021", or None. ``TT(BIPM)`` is PINT's latest."""
    match = re.fullmatch(r"TT\(BIPM(\d*)\)", clock or "")
    return None if match is None else f"BIPM{match[1]}" if match[1] else bipm_default


def bipm_file(version: str) -> str:
    return f"tai2tt_{version.lower()}.clk"


def is_at_hand(name: str, beside: Path | None = None) -> bool:
    """Whether a tempo2 clock file can be had with no download, if only from the folder ``beside``."""
    return _at_hand(name, "tempo2", {"clock_dir": beside}, cache=True) is not None


def has_clock(name: str) -> bool:
    """Whether a tempo2 clock file is at hand, or can be downloaded."""
    try:
        _require("", name, "tempo2")
    except InputError:
        return False
    return True


def tempo2_clock(name: str, source: str, beside: Path | None = None) -> tuple[Array, Array]:
    """The MJDs and seconds of every line of a tempo2 clock file, which ``source`` needs."""
    options: dict[str, object] = {} if beside is None else {"clock_dir": beside}
    clock = _at_hand(name, "tempo2", options, cache=beside is not None) or _require(source, name, "tempo2")
    mjds, seconds = clock.time.mjd, clock.clock.to_value(u.s)
    return (mjds, seconds) if len(mjds) else (np.array([0.0, np.inf]), np.zeros(2))


def warn_outside(source: str, site: str, name: str) -> None:
    notices.warn(
        f"{source}: some TOAs from {site} lie outside the clock file {name}, whose nearest value is used. "
        f"Update the clock files ({VARIABLE})."
    )


def _require(source: str, name: str, format: str, **options: object) -> ClockFile:
    if clock := _at_hand(name, format, options, cache=False):
        return clock
    if folder := os.environ.get(VARIABLE):
        cause = "does not hold it" if Path(folder).expanduser().is_dir() else "is not a folder"
        raise InputError(f"{source} needs the clock file {name}, and {folder} {cause}: {_CURE}.")
    try:
        with astropy_data.conf.set_temp("remote_timeout", _TIMEOUT):
            return find_clock_file(name, format, **options)
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{source} needs the clock file {name}, which could not be downloaded: {_CURE}."
        ) from error


def _at_hand(name: str, format: str, options: dict[str, object], cache: bool) -> ClockFile | None:
    """A clock file from the user's folders or, if ``cache``, from an earlier download."""
    folders = [os.environ.get("PINT_CLOCK_OVERRIDE"), options.get("clock_dir"), os.environ.get(VARIABLE)]
    paths = [Path(str(folder)).expanduser() / part / name for folder in folders if folder for part in _LAYOUT]
    if cache:
        urls = [f"{global_clock_correction_url_base}{part}{name}" for part in _LAYOUT]
        cached = filter(astropy_data.is_url_in_cache, urls)
        paths += [Path(astropy_data.download_file(url, cache=True, sources=[])) for url in cached]
    for path in filter(Path.is_file, paths):
        flags = (options.get("bogus_last_correction", False), options.get("valid_beyond_ends", False))
        return _read(path, path.stat().st_mtime_ns, name, format, *flags)
    return None


@lru_cache(maxsize=32)
def _read(path: Path, modified: int, name: str, format: str, bogus_last: bool, endless: bool) -> ClockFile:
    """Read a clock file once for each time of modification."""
    try:
        return ClockFile.read(
            path, format, friendly_name=name, bogus_last_correction=bogus_last, valid_beyond_ends=endless
        )
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{path}: not a readable {format} clock file: {_CURE}.") from error
