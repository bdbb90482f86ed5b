"""The plain fold that a track corrects: the par file without the terms that go wild beyond its dates."""

import copy
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from pint.models import TimingModel

from enterprise_gamma import notices
from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.folding.phases import RADIO_DELAYS, Fold
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.data.timing.exact_orbit import higher_orbits
from enterprise_gamma.data.timing.par import format_par
from enterprise_gamma.data.timing.solution import PHASE_WANDER
from enterprise_gamma.model.timing import TimingPriors, TimingSignal
from enterprise_gamma.photons.extension.track import CELLS, Stream
from enterprise_gamma.types import Array

_FOLLOWED = re.compile(
    r"RAJ|DECJ|ELONG|ELAT|PM\w+|PX|A1|A1DOT|EPS[12]|ECC|OM|OMDOT|GL(PH|F0D?|F[12])_\d+|JUMP\d+"
)
"""The free parameters that are fitted while a track grows, beside the spin's and the orbit's phase."""
OFFERED = (
    ("RAJ", "DECJ", "ELONG", "ELAT"),
    ("PMRA", "PMDEC", "PMELONG", "PMELAT"),
    ("A1",),
    ("EPS1", "EPS2"),
)
"""These are fitted then even with no fit flag. Each group keeps one afterwards only if the photons ask."""
_FREE_TURNS, _OFFERED_TURNS = 1.0, 0.04
"""Their prior widths, as rms phase where the par file folds."""
_FREE_MOTION, _OFFERED_MOTION, _BRAKING_INDEX = 200.0, 20.0, 100.0
"""The most prior width of a proper motion in mas/yr, and that of the braking index."""
_LEAST_SPIN_DOWN = 1e-16
_NUDGE = 1e-3
"""In radians of orbit: the shift by which the phase's second derivative is measured."""


def turns_of(psr: GammaPulsar, index: Array) -> Array:
    """The long-double phases of some photons, with their whole turns, and with no zero point."""
    chunks, solution = psr._inputs.rows.photons.select(index).chunks(), psr._inputs.solution
    with quiet_pint():
        return np.concatenate([Fold(solution, toas, RADIO_DELAYS).turns for _, toas in chunks])


def rewritten(
    psr: GammaPulsar, model: TimingModel, free: Mapping[str, bool], dropped: Collection[str] = ()
) -> str:
    """A par file of a copy of the pulsar's model, with these fit flags, and with no uncertainties."""
    for name, flag in free.items():
        model[name].frozen = not flag
    lines = format_par(replace(psr._inputs.par, model=model)).splitlines()
    return without_uncertainties(
        "".join(f"{line}\n" for line in lines if line.partition(" ")[0] not in dropped)
    )


def refolded(psr: GammaPulsar, text: str) -> GammaPulsar:
    """Under a par file that is only a step on the way, and of which the user need hear nothing."""
    with notices.hushed():
        return psr._revised(text, psr._inputs.par.source)


def without_uncertainties(text: str) -> str:
    """A par file that PINT wrote."""
    return re.sub(r"(?m)^(\w+ +\S+ +[01]) +\S+$", r"\1", text)


class PlainFold:
    """``psr`` is the plain pulsar, and ``stream`` its photons ``index``, of which ``given`` folds those in ``held``.

    Attributes
    ----------
    dropped : the parameters of the given par file that it lacks.
    names, widths : the parameters of the stream's columns, and their prior widths in PINT's units.
    unit : the seconds in the stream's unit of orbital shift.
    turns, shift : the track that the given par file amounts to.
    """

    def __init__(self, given: GammaPulsar, index: Array, held: slice, priors: TimingPriors) -> None:
        self.given, self.index, self.held = given, index, held
        toas = np.maximum.accumulate(given.toas[index])
        self.dropped = _unsafe_terms(given, toas / DAY, held)
        self.psr, shift = _plain(given, self.dropped, index, held, {*priors})
        self.names, self.widths, columns, means = self._columns(priors)
        model, seconds = self.psr._inputs.solution.model, np.ptp(toas) / (CELLS - 1e-6)
        spin_down = max(abs(float(model.F1.value)), _LEAST_SPIN_DOWN)
        stated = given._inputs.solution.model.F2.value if "F2" in self.dropped else 0
        braking = np.hypot(_BRAKING_INDEX * spin_down**2 / self.psr.spin_frequency, float(stated))
        self.plain_turns = turns_of(self.psr, index)
        self.unit, slope, bend, rate = self._orbit()
        self.stream = Stream(
            (toas - toas[0]) / seconds,
            (self.plain_turns % 1).astype(float),
            given.weights[index].astype(float),
            columns,
            means,
            slope,
            bend,
            rate,
            origin=toas[0],
            seconds=seconds,
            spin_down=spin_down * seconds**2,
            braking=braking * seconds**3,
        )
        self.shift = shift / self.unit
        turns = turns_of(given, index) - self.plain_turns
        self.turns = (turns - np.rint(turns[held].mean())).astype(float) - self.stream.orbit(
            self.shift, slice(None)
        )[0]

    def _columns(self, priors: TimingPriors) -> tuple[list[str], Array, Array, Array]:
        psr, places = self.psr, [n for n, name in enumerate(self.psr.fitpars) if _FOLLOWED.fullmatch(name)]
        names = [psr.fitpars[n] for n in places]
        turns = -psr.Mmat[self.index][:, places] * psr.spin_frequencies[self.index, None]
        within, overall = (np.sqrt(np.mean(own**2, axis=0)) for own in (turns[self.held], turns))
        free, motion = np.isin(names, self.given.fitpars), np.isin(names, OFFERED[1])
        widths = np.where(free & (within > 0), _FREE_TURNS, _OFFERED_TURNS) / np.where(
            within > 0, within, overall
        )
        widths[motion] = np.where(free, _FREE_MOTION, _OFFERED_MOTION)[motion]
        stated, means = TimingSignal(self.given, priors, False), np.zeros(len(names))
        for name in set(priors) & set(names):
            own, place = self.given.fitpars.index(name), names.index(name)
            widths[place], means[place] = stated.sigmas[own], stated.means[own] / stated.sigmas[own]
        return names, widths, turns * widths, means

    def _orbit(self) -> tuple[float, Array, Array, float]:
        """``unit``, and the stream's ``slope``, ``bend`` and ``rate``."""
        psr, solution = self.psr, self.psr._inputs.solution
        if psr.orbit_derivative is None:
            return 1.0, np.zeros(len(self.index)), np.zeros(len(self.index)), 0.0
        epoch, speed = orbit_names(psr)[0], 2 * np.pi * solution.orbital_frequency
        rate = 1 / (abs(solution.binary.A1.value) * psr.spin_frequency)
        late, early = (
            (turns_of(psr.refit({epoch: way * _NUDGE / speed / DAY}), self.index) - self.plain_turns).astype(
                float
            )
            for way in (1, -1)
        )
        step = _NUDGE / rate
        return rate / speed, (late - early) / (2 * step), (late + early) / step**2, rate


def orbit_names(psr: GammaPulsar) -> tuple[str, str, str]:
    """The parameters of the orbital phase: its epoch, its period or frequency, and the change in that."""
    binary = psr._inputs.solution.binary
    epoch = binary.binary_instance.d_binarydelay_d_prev_delay_par
    return (epoch, "PB", "PBDOT") if binary.FB0.value is None else (epoch, "FB0", "FB1")


def orbit_offsets(psr: GammaPulsar, terms: Array) -> dict[str, float]:
    """Those that shift the orbit by a polynomial, in seconds, of the seconds since its epoch."""
    names, frequency = orbit_names(psr), psr._inputs.solution.orbital_frequency
    scales = (1 / frequency / DAY, 2 / frequency) if names[1] == "PB" else (-frequency, -2 * frequency)
    return {name: term * scale for name, term, scale in zip(names, terms, (1 / DAY, *scales), strict=False)}


def since_epoch(psr: GammaPulsar, index: Array) -> Array:
    """The seconds from the orbit's epoch to some photons."""
    return psr.toas[index] - float(psr._inputs.solution.model[orbit_names(psr)[0]].value) * DAY


def _unsafe_terms(psr: GammaPulsar, mjds: Array, held: slice) -> list[str]:
    """High derivatives, and the glitches that lie among photons that the par file does not fold."""
    model = psr._inputs.solution.model
    names = [name for name in model.params if re.fullmatch(r"FB?([2-9]|\d\d)", name)]
    names += [name for name in ("PBDOT", "FB1") if name in psr.fitpars]
    for epoch in (name for name in model.params if name.startswith("GLEP_")):
        date = model[epoch].value
        if mjds[0] < date < mjds[-1] and not mjds[held.start] < date < mjds[held.stop - 1]:
            names += [name for name in model.params if re.fullmatch(rf"GL\w+{epoch[4:]}", name)]
    return [name for name in names if model[name].value is not None]


def _plain(
    given: GammaPulsar, dropped: list[str], index: Array, held: slice, known: set[str]
) -> tuple[GammaPulsar, Array]:
    """With the shift in seconds from its orbit to the given one. They touch where the par file folds."""
    solution = given._inputs.solution
    model = copy.deepcopy(solution.model)
    for name in set(PHASE_WANDER) & set(model.components):
        model.remove_component(name)
    free = [name for group in OFFERED for name in group if name in model.params]
    moves = any(model[name].value or name in given.fitpars for name in OFFERED[1] if name in model.params)
    if not (moves or known & set(OFFERED[0])):  # The position is then the one that folds these photons.
        model.POSEPOCH.value = round(given.toas[index[held]].mean() / DAY)
    elif model.POSEPOCH.value is None:
        model.POSEPOCH.value = model.PEPOCH.value
    for name in (name for name in free if model[name].value is None):
        model[name].value = 0.0
    free += ["F0", *(orbit_names(given)[:2] if solution.binary else ())]
    text = rewritten(given, model, dict.fromkeys(free, True), [*dropped, "F1"])
    spin_down = model.F1.value if "F1" in model.params and model.F1.value else 0
    psr = refolded(given, f"{text}F1 {spin_down} 1\n")
    if solution.binary is None:
        return psr, np.zeros(len(index))
    ages, frequency, change = since_epoch(given, index), solution.orbital_frequency, orbit_names(given)[2]
    shift = -np.asarray(higher_orbits(solution.binary, given.toas[index] / DAY), float) / frequency
    shift += 0 if given.orbit_wander is None else given.orbit_wander[index]
    if change in dropped:
        shift += float(model[change].value) / orbit_offsets(given, np.ones(3))[change] * ages**2
    line = np.polynomial.Polynomial.fit(ages[held], shift[held], 1)
    return psr.refit(orbit_offsets(psr, np.array([line(0), line.deriv()(0)]))), shift - line(ages)
