"""Tim files whose TOAs have chosen residuals under a timing model."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from pint.toa import TOAs

from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.folding.arrivals import Arrivals
from enterprise_gamma.data.timing.exact_orbit import read_solution
from enterprise_gamma.data.timing.par import Par, parse_model
from enterprise_gamma.data.timing.solution import Solution
from enterprise_gamma.data.timing.tempo2.toa_rules import FLAGS, as_written
from enterprise_gamma.data.timing.tim import load_toas
from enterprise_gamma.simulation.arrival import arrive, phase_zero, turns_at
from enterprise_gamma.types import Array, Pulsar

_APPLIED = {*FLAGS, "clkcorr", "ddm", "delta_pulse_number", "format", "name", "phase", "pn", "pnadd"}
"""Flags that PINT adds, or that would move a TOA again."""


def tracking(par: str) -> str:
    """The text of a par file, told to follow pulse numbers: tempo2 does so only then."""
    return re.sub(r"(?im)^[ \t]*TRACK\b.*\n?", "", par).rstrip("\n") + "\nTRACK -2\n"


def format_tim(par: str, psr: Pulsar, rows: Array) -> str:
    """A tim file in which the ``rows`` of ``psr`` have their residuals under the text ``par``."""
    with quiet_pint():
        model = parse_model(par, f"The par file of {psr.name}")
        return placed_tim(model, read_solution(model), psr, rows, psr.residuals[rows])


def placed_tim(par: Par, solution: Solution, psr: Pulsar, rows: Array, residuals: Array) -> str:
    """The same under ``solution``, for any ``residuals`` in seconds. Every pulse is numbered.

    TOAs keep their barycentric times to within a period, so the channels of an epoch stay together.
    """
    text = _writer(psr, rows)
    mjds = np.asarray(psr.stoas[rows], np.longdouble) / DAY
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mock.tim"

        def read(dates: Array) -> TOAs:
            path.write_text(text(dates, None), encoding="utf-8")
            return load_toas(path, par).toas

        def fold(shifts: Array) -> tuple[Array, Array]:
            toas = read(mjds + shifts / DAY)
            turns, frequencies = turns_at(solution, Arrivals.from_toas(toas, par.model))
            turns += np.asarray(toas.table["delta_pulse_number"])  # from the par file's PHASE lines
            return turns - phase_zero(solution, par) - frequencies * residuals, frequencies

        mjds += psr.toas[rows] / DAY - par.model.get_barycentric_toas(read(mjds)).value
        shifts, pulses = arrive(fold, len(mjds))
    return text(mjds + shifts / DAY, pulses)


def _writer(psr: Pulsar, rows: Array) -> Callable[[Array, Array | None], str]:
    flags = {name: values[rows] for name, values in psr.flags.items() if name.lower() not in _APPLIED}
    for name in [name for name in flags if name != name.lower()]:
        if np.array_equal(flags[name], flags.get(name.lower(), ())):  # the same flag by PINT's name
            del flags[name.lower()]
    freqs, errors, sites = psr.freqs[rows], 1e6 * psr.toaerrs[rows], psr.telescope[rows]

    def text(mjds: Array, pulses: Array | None) -> str:
        lines = ["FORMAT 1"]
        for row, mjd in enumerate(mjds):
            words = as_written({name: values[row] for name, values in flags.items()})
            words += [] if pulses is None else [f"-pn {int(pulses[row])}"]
            date = np.format_float_positional(mjd, precision=16, unique=False)
            lines.append(" ".join([f"mock {freqs[row]:.6f} {date} {errors[row]:.9g} {sites[row]}", *words]))
        return "\n".join(lines) + "\n"

    return text
