"""A solution as a par file that stock PINT folds to the same phases.

Beside ORBWAVE terms PINT follows only PB alone, or FB0 with FB1. Other orbits are rewritten in those terms.
"""

import math
from dataclasses import replace

import numpy as np
from pint.models.parameter import Parameter
from pint.models.pulsar_binary import PulsarBinary

from enterprise_gamma import notices
from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.timing.exact_orbit import comment_lines, higher_orbits, higher_terms, nodes
from enterprise_gamma.data.timing.par import Par, format_par
from enterprise_gamma.data.timing.solution import Solution
from enterprise_gamma.data.timing.waves import Waves, orbwave_lines, par_line, wavex_lines
from enterprise_gamma.errors import ModelError

_TOLERANCE = 1e-9  # seconds of delay
_MARGIN = 1.0  # days beyond the data over which rewritten terms hold
_EXTENSION_TERMS = 24


def format_solution(par: Par, solution: Solution, span: tuple[float, float]) -> str:
    """``par`` supplies the lines that PINT does not model. ``span`` is the first and last MJD of the data."""
    lines = format_par(replace(par, model=solution.model)).splitlines()
    if solution.orbwaves is not None:
        dropped, added = _orbit_lines(solution.binary, solution.orbwaves, span)
        lines = [line for line in lines if line.partition(" ")[0] not in dropped] + added
    if solution.wavex is not None:
        lines += wavex_lines(solution.wavex)
    return "\n".join(lines) + "\n"


def with_dates(text: str, first: float, last: float) -> str:
    """The par file with START and FINISH just around these MJDs. They get no fit flag, which would cut TOAs."""
    lines = [line for line in text.splitlines() if line.partition(" ")[0] not in ("START", "FINISH")]
    dates = par_line("START", math.floor(1e3 * first) / 1e3), par_line("FINISH", math.ceil(1e3 * last) / 1e3)
    place = next(n for n, line in enumerate(lines) if line.startswith("PSR")) + 1
    return "\n".join([*lines[:place], *dates, *lines[place:]]) + "\n"


def _orbit_lines(
    binary: PulsarBinary, waves: Waves, span: tuple[float, float]
) -> tuple[list[str], list[str]]:
    """The names of the lines to leave out, and the lines to add."""
    if binary.FB0.value is None:
        if not binary.PBDOT.value and binary.PBDOT.frozen:
            return [], orbwave_lines(waves)
        note = "# PB and PBDOT are written as FB0 and FB1, because PINT ignores PBDOT beside ORBWAVE terms."
        return ["PB", "PBDOT"], [note, *_frequency_lines(binary.PB, binary.PBDOT), *orbwave_lines(waves)]
    added = [] if "FB1" in binary.params else [par_line("FB1", 0)]
    higher = higher_terms(binary).values()
    dropped = [parameter.name for parameter in higher]
    comments = comment_lines(binary, waves, span) if dropped else []
    if any(parameter.value for parameter in higher):
        waves = _absorb(binary, waves, span)
        note = (
            f"PINT allows no {', '.join(dropped)} beside ORBWAVE terms, so the written par file holds them "
            f"within its ORBWAVE terms, valid from MJD {span[0]:.0f} to {span[1]:.0f} only. "
            "enterprise_gamma reads the exact orbit from its comments."
        )
        notices.notify(note)
        added.append(f"# {note}")
    return dropped, added + orbwave_lines(waves) + comments


def _frequency_lines(period: Parameter, rate: Parameter) -> list[str]:
    """FB0 and FB1 with the same orbital phase as PB and PBDOT."""
    frequency = 1 / (period.value * DAY)
    lines = []
    for name, old, value, scale in (
        ("FB0", period, frequency, frequency**2 * DAY),
        ("FB1", rate, -(rate.value or 0) * frequency**2, frequency**2),
    ):
        sigma = "" if old.uncertainty is None else f" {float(old.uncertainty_value * scale)}"
        lines.append(f"{par_line(name, value)} {int(not old.frozen)}{sigma}")
    return lines


def _absorb(binary: PulsarBinary, waves: Waves, span: tuple[float, float]) -> Waves:
    """``waves`` plus the orbital phase of FB2 and higher, fitted with harmonics of a lower frequency.

    A polynomial is not periodic, but sinusoids of twice its span converge on it exponentially.
    """
    centre, half = np.longdouble(sum(span) / 2), (span[1] - span[0]) / 2 + _MARGIN
    base = waves.frequencies[0] / math.ceil(4 * half * DAY * waves.frequencies[0])
    stride = max(1, int(1 / (4 * half * DAY * base)))
    frequencies = base * stride * np.arange(1, _EXTENSION_TERMS + 1)
    mjds = nodes(span[0] - _MARGIN, span[1] + _MARGIN)
    orbits = higher_orbits(binary, mjds)
    angles = 2 * np.pi * np.outer((mjds - centre).astype(float) * DAY, frequencies)
    terms = np.linalg.lstsq(np.hstack([np.sin(angles), np.cos(angles)]), np.asarray(orbits, float), 1e-12)[0]
    fitted = Waves(centre, frequencies, *terms.reshape(2, -1))
    if 2 * np.pi * binary.A1.value * np.abs(fitted(mjds) - orbits).max() > _TOLERANCE:
        raise ModelError(
            "PINT allows no FB2 or higher beside ORBWAVE terms, and these are too large to be rewritten: "
            "remove them from the par file, and let the orbital process describe the variations."
        )
    return waves.plus(fitted).plus(Waves(centre, np.array([base]), np.zeros(1), np.zeros(1))).harmonics()
