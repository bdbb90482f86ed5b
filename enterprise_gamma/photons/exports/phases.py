"""``write_phases``: an event file with each photon's phases."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pint.eventstats import hmw

from enterprise_gamma import __version__, notices
from enterprise_gamma.compat.pint_offline import naming, quiet_pint
from enterprise_gamma.data import cautions
from enterprise_gamma.data.events.fits_tables import Paths, Table, expand_paths
from enterprise_gamma.data.events.ft1 import bare_events, event_tables
from enterprise_gamma.data.events.new_columns import copy_with_columns
from enterprise_gamma.data.events.weights import photon_weights, weight_columns
from enterprise_gamma.data.inputs import Inputs, gather, sky_position
from enterprise_gamma.data.timing.par import Par, load_model
from enterprise_gamma.errors import InputError
from enterprise_gamma.photons.exports.source import require_free, source_of
from enterprise_gamma.types import Array, PathLike

if TYPE_CHECKING:
    from enterprise_gamma.results.record import RunRecord

_LEAST_H, _CLEAR_H = 20.0, 100.0
"""Under the first no pulse is seen. Under the second, no stretch could be shown to lack it."""


class Phases(NamedTuple):
    """In turns, in [0, 1), for each row of the event file; NaN where there is none. ``orbit`` is None if isolated.

    ``problems`` are the reasons not to trust some or all of them.
    """

    pulse: Array
    orbit: Array | None
    h_statistic: float
    problems: list[str]


def write_phases(
    solution: "PathLike | RunRecord",
    events: PathLike,
    out: PathLike,
    ft2: Paths | None = None,
    *,
    weights: str | None = None,
    ephem: PathLike | None = None,
    overwrite: bool = False,
) -> Phases:
    """Copy one event file to ``out``, adding PULSE_PHASE, and ORBIT_PHASE (from TASC or T0) for a binary.

    ``solution`` is a par file, a run or a run's directory. ``ft2`` and ``ephem`` are as for ``GammaPulsar``. Every row,
    column and extension is kept. The ``weights`` serve only to test for the pulse. Each problem is a
    ``ResultWarning``, and is written into the header with the notices.
    """
    with notices.collected() as said, notices.collected(warnings_only=True) as problems, quiet_pint():
        source, paths = source_of(solution), expand_paths(events, "event file")
        if len(paths) > 1:
            raise InputError(
                f"{events} names {len(paths)} event files: give one at a time, as each gets a copy."
            )
        orbit_files = [] if ft2 is None else expand_paths(ft2, "orbit file")
        require_free(out, overwrite, [*source, *orbit_files])
        with naming(source.par, None):
            par, (table,) = load_model(source.par, ephem), event_tables(paths, weights)
            chances = _weights(table, weights, par)
            inputs, mjds, pulse, orbit = _fold(par, table, orbit_files or None)
        if lost := np.isnan(pulse).sum():
            notices.warn(
                f"{lost} of {len(pulse)} rows lack a time or the spacecraft's place: their phases are NaN."
            )
        order = np.argsort(mjds)[: len(mjds) - lost]
        h_statistic = _test_pulse(par, mjds[order], pulse[order], chances[order])
    columns = {"PULSE_PHASE": (pulse, "turns; NaN where unknown")}
    if inputs.solution.binary is not None:
        columns["ORBIT_PHASE"] = orbit, "orbits since TASC or T0; NaN where unknown"
    history = [f"enterprise_gamma {__version__} wrote {' and '.join(columns)}, with {par.ephem} and:"]
    history += [f"{path} (SHA-256 {checksum[:16]})" for path, checksum in inputs.checksums.items()]
    history += [f"{'WARNING' if line in problems else 'Note'}: {line}" for line in said]
    copy_with_columns(table.path, out, columns, history)
    return Phases(pulse, orbit if "ORBIT_PHASE" in columns else None, h_statistic, problems)


def _fold(par: Par, table: Table, ft2: Paths | None) -> tuple[Inputs, Array, Array, Array]:
    """With the MJD, pulse phase and orbital phase of each row. Rows that share a time are folded once."""
    times = table.columns["TIME"]
    rows = np.flatnonzero(np.isfinite(times) if times.ndim == 1 else np.ones(len(times)))
    if not len(rows):
        raise InputError(f"{table.path} has no finite TIME: use the original file.")
    events = bare_events([replace(table, columns={key: own[rows] for key, own in table.columns.items()})])
    distinct = events.select(np.unique(events.met, return_index=True)[1])
    inputs = gather(par, replace(distinct, uncut=None), ft2, None, fit=False)
    cautions.check_absolute_phase(par, inputs.events)
    folded, orbit = inputs.rows.fold_with_orbit(inputs.solution)
    places = np.searchsorted(inputs.events.met, events.met).clip(max=len(orbit) - 1)
    known = inputs.events.met[places] == events.met
    found = np.full((3, len(times)), np.nan)
    found[:, rows[known]] = np.array([inputs.rows.column("mjd_float"), folded.phases, orbit])[
        :, places[known]
    ]
    return inputs, found[0], found[1], found[2]


def _weights(table: Table, choice: str | None, par: Par) -> Array:
    """Those asked for, or else the one column of them if it is sound, or else ones. They change no phase."""
    ra, dec = np.degrees(sky_position(par.model))
    if choice is not None:
        return photon_weights([table], choice, (ra, dec))
    if len(names := weight_columns(table)) == 1:
        with suppress(InputError):
            return photon_weights([table], names[0], None)
    return np.ones(len(table.columns["TIME"]))


def _test_pulse(par: Par, mjds: Array, phases: Array, weights: Array) -> float:
    """Say where the photons, in time order, do not show the pulse. Returns their H statistic."""
    h_statistic = float(hmw(phases, weights)) if weights.any() else 0.0
    if h_statistic < _LEAST_H:
        how = "" if np.ptp(weights) else " With no weights (--weights), that test is weak."
        notices.notify(
            f"The photons show no pulse (H = {h_statistic:.1f}), so they cannot confirm that {par.source} folds "
            f"them.{how}"
        )
    elif h_statistic > _CLEAR_H and len(spans := _pulseless(par, mjds, phases, weights)):
        dates = ", ".join(f"{first:.2f} to {last:.2f}" for first, last in spans[:5]) + ", ..." * (
            len(spans) > 5
        )
        notices.warn(
            f"The pulse is missing over MJD {dates}, so {par.source} may not hold the phase there. Unless the source "
            "was faint then, extend the solution first (enterprise-gamma fit --extend)."
        )
    return h_statistic


def _pulseless(par: Par, mjds: Array, phases: Array, weights: Array) -> Array:
    """The first and last MJD of each stretch without the pulse."""
    # These bring in Numba and enterprise, which folding does without.
    from enterprise_gamma.photons.likelihood import Photons, blocked
    from enterprise_gamma.photons.profile_fit import fit_profile
    from enterprise_gamma.photons.solutions import coherence

    some = (
        np.argsort(-weights, kind="stable")[:20_000]
        if np.ptp(weights)
        else slice(None, None, len(mjds) // 50_000 + 1)
    )
    end = fit_profile(Photons(weights[some]), blocked(phases[some]))[0]
    start, finish = (date.value and float(date.value) for date in (par.model.START, par.model.FINISH))
    return mjds[coherence.runs(coherence.pulseless(mjds, phases, weights, end, (start, finish))) - [0, 1]]
