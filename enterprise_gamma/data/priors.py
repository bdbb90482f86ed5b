"""Priors and noise hyperparameters in the format of shoogle (Clark et al.), whose inputs work unchanged.

Hyperparameter lines
--------------------
``<PROCESS>_RED<KEY> value flag``. The processes are ``TN`` (spin noise) and ``OPV`` (orbital period
variations); further ones of either kind are ``TN2``, ``TN3``, ``OPV2`` and so on, on the same frequencies.
Each has the one-sided spectrum, with f in 1/yr and S in yr^3,

    S(f) = A^2 / (12 pi^2) * fc^-gamma * (1 + (f / fc)^2)^(-gamma / 2) + kappa^2

======== ============================ ===================================================
KEY      value                        shoogle's bounds
======== ============================ ===================================================
AMP      log10 A                      -20 to -10 (TN); -15 to -5 (OPV)
FC       log10(fc yr)                 log10(yr / T) - 1 to log10(yr / T) + 2
GAM      gamma                        1 to 10
KAPPA    log10(kappa / yr^(3/2))      -20 to -9; fixed at -20 if the line is missing
======== ============================ ===================================================

T is the period of the lowest WaveX frequency if there is spin noise, and otherwise the photons' span.
A flag of 0 fixes the value, 1 samples it uniformly from that start, and 2 (for AMP) samples it with a prior
uniform in A, as upper limits need. Two more numbers after the flag replace the bounds; shoogle has no such
option.

Timing lines
------------
``NAME mean flag sigma`` is a Gaussian prior on a timing parameter, in the units of a par file: sigma is in
seconds of time for RAJ and in arcseconds for DECJ. A flag of 0 switches the line off.
"""

import re
from dataclasses import dataclass

from enterprise_gamma import notices
from enterprise_gamma.data.text import parse_float, read_text
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import PathLike

_NOISE_PREFIX = re.compile(r"(TN|OPV)\d*_")
_NOISE_NAME = re.compile(r"(TN|OPV)([2-9]|[1-9]\d+)?_RED(AMP|FC|GAM|KAPPA)")
_ANGLE_WITH_COLONS = re.compile(r"[+-]?\d+:[0-5]?\d(:[0-5]?\d)?(\.\d*)?")


@dataclass(frozen=True)
class Hyper:
    """A hyperparameter: its value, its flag (0 fixed, 1 uniform, 2 uniform in A) and any bounds given."""

    value: float
    flag: int
    bounds: tuple[float, float] | None = None


@dataclass(frozen=True)
class Priors:
    """``timing`` maps names to (mean as written, sigma); ``noise`` is keyed by names such as "TN_REDAMP"."""

    timing: dict[str, tuple[str, float]]
    noise: dict[str, Hyper]


def read_priors(path: PathLike) -> Priors:
    """Read a priors file. Names come back in upper case, and Fortran exponents as ``e``."""
    text = read_text(path, "priors file")
    timing: dict[str, tuple[str, float]] = {}
    switched_off = []
    for row, (name, *fields) in _numbered_words(text):
        if _NOISE_PREFIX.match(name):
            continue
        try:
            prior = _timing_prior(name, fields)
            if prior and timing.setdefault(name, prior) != prior:
                raise InputError(f"{name} has two different priors: keep one.")
        except InputError as error:
            raise InputError(f"{path}, line {row}: {error}") from None
        if prior is None:
            switched_off.append(name)
    if switched_off:
        notices.notify(f"{path}: no prior is put on {', '.join(switched_off)}, whose flag is 0.")
    priors = Priors(timing, noise_lines(text, str(path)))
    if not (priors.timing or priors.noise):
        notices.notify(f"{path} sets no prior: every line is commented out or switched off.")
    return priors


def noise_lines(text: str, source: str) -> dict[str, Hyper]:
    """The hyperparameter lines in the text of a par or priors file. ``source`` is for error messages."""
    noise: dict[str, Hyper] = {}
    for row, (name, *fields) in _numbered_words(text):
        if not _NOISE_PREFIX.match(name):
            continue
        try:
            hyper = _hyper(name, fields)
            if noise.setdefault(name, hyper) != hyper:
                raise InputError(f"{name} is given twice with different values: keep one.")
        except InputError as error:
            raise InputError(f"{source}, line {row}: {error}") from None
    return noise


def _numbered_words(text: str) -> list[tuple[int, list[str]]]:
    """Line numbers and upper-case words, without blank lines and comments ('#', or TEMPO's 'C ')."""
    split = (line.partition("#")[0].upper().split() for line in text.splitlines())
    return [(row, words) for row, words in enumerate(split, start=1) if words and words[0] != "C"]


def _flag(name: str, word: str, allowed: tuple[int, ...]) -> int:
    flag = parse_float(word)
    if flag not in allowed:
        raise InputError(f"the flag of {name} is {word}: it must be {' or '.join(map(str, allowed))}.")
    return int(flag)


def _hyper(name: str, fields: list[str]) -> Hyper:
    if not _NOISE_NAME.fullmatch(name):
        raise InputError(
            f"{name} is unknown: names are TN, TN2, ..., OPV, OPV2, ... followed by "
            "_REDAMP, _REDFC, _REDGAM or _REDKAPPA."
        )
    if len(fields) not in (2, 4):
        raise InputError(f"write '{name} value flag' (0 fixed, 1 free), then two bounds if you wish.")
    value = parse_float(fields[0])
    flag = _flag(name, fields[1], (0, 1, 2) if name.endswith("AMP") else (0, 1))
    if name.endswith(("AMP", "KAPPA")) and value >= 0:
        raise InputError(f"{name} is {fields[0]}: give the base-10 logarithm of the amplitude.")
    if len(fields) == 2:
        return Hyper(value, flag)
    low, high = map(parse_float, fields[2:])
    if not (low < high and low <= value <= high):
        raise InputError(f"the bounds of {name} must rise, and must hold its value {value:g}.")
    return Hyper(value, flag, (low, high))


def _timing_prior(name: str, fields: list[str]) -> tuple[str, float] | None:
    """The mean and sigma, or None if the line is switched off."""
    if len(fields) == 2 and fields[1] == "0":
        return None
    if len(fields) != 3 or not re.fullmatch(r"[A-Z][A-Z0-9_]*", name):
        raise InputError(
            f"{' '.join([name, *fields])[:50]!r} is not a prior: write 'NAME mean 1 sigma', "
            "or start a comment with '#'."
        )
    if not _flag(name, fields[1], (0, 1)):
        return None
    mean, sigma = fields[0], parse_float(fields[2])
    if not (name in ("RAJ", "DECJ", "RA", "DEC") and _ANGLE_WITH_COLONS.fullmatch(mean)):
        parse_float(mean)
    if sigma <= 0:
        raise InputError(f"the sigma of {name} must be positive. To fix {name}, freeze it in the par file.")
    return mean.lower().replace("d", "e"), sigma
