"""What the user is told of an extension."""

import numpy as np

from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.photons.extension.counts import Doubt
from enterprise_gamma.photons.extension.epochs import steps
from enterprise_gamma.photons.extension.growth import Growth
from enterprise_gamma.photons.extension.output import Glitch, Written
from enterprise_gamma.photons.extension.search import LARGEST_SPIN_DOWN, LARGEST_STEP, LEAST_SIGNAL
from enterprise_gamma.photons.extension.smoother import TrackFit
from enterprise_gamma.photons.extension.track import CELLS
from enterprise_gamma.photons.profile import wrap
from enterprise_gamma.photons.solutions.coherence import name_dates

_MOST_LOSS = 0.03
"""The share of the ln likelihood that the par file may lose against the track."""
_SIGMAS, _LEAST_STEP = 3.0, 0.1


def account(written: Written, found: GammaPulsar) -> list[str]:
    """What was done, and every way in which the new par file differs from the given one."""
    reference, given = written.reference, written.reference.given
    span = (given.stoas[-1] - given.stoas[0]) / 86400
    mjds = given.stoas[reference.index[reference.held]] / 86400, found.stoas / 86400
    held, reached = (name_dates(own[0], own[-1], span) for own in mjds)
    lines = [
        f"{given.par.source} folds the photons of {held}. Extended, it folds those of {reached}, with a ln "
        f"likelihood of {written.fit.log_likelihood:.0f}."
    ]
    lines += [_glitch(glitch, span) for glitch in written.glitches]
    for what, old, new, terms in (
        ("Timing noise", given.spin_wander, found.spin_series, "WaveX"),
        ("Orbital variation", given.orbit_wander, found.orbit_series, "ORBWAVE"),
    ):
        if new is not None:
            instead = ", in place of the par file's wave terms" * (old is not None)
            lines.append(
                f"{what} is needed, and is written as {len(new.frequencies)} {terms} harmonics{instead}."
            )
        elif old is not None:
            lines.append(f"{what} is not needed, so the par file's wave terms for it are left out.")
    if freed := [name for name in found.fitpars if name not in given.fitpars and not name.startswith("GL")]:
        lines.append(f"{', '.join(freed)}: refitted for the new dates, and given fit flags.")
    if higher := [
        name for name in reference.dropped if name not in found.fitpars and not name.startswith("GL")
    ]:
        lines.append(
            f"{', '.join(higher)} would not hold beyond the par file's dates: noise takes their place."
        )
    if epochs := [name for name in reference.dropped if name.startswith("GLEP")]:
        lines.append(
            f"The par file does not fold the photons around its {', '.join(epochs)}: glitches there were sought anew."
        )
    return lines


def problems(growth: Growth, written: Written, doubts: list[Doubt]) -> list[str]:
    """The reasons not to take the new par file as the whole and only solution."""
    track, stream, found = growth.track, growth.track.stream, []
    span = stream.mjd(CELLS) - stream.mjd(0)
    for way in (way for way in (-1, 1) if growth.is_short(way)):
        first, last = sorted((track.edge(way), CELLS * (way > 0)))
        signal = track.signal[last] - track.signal[first]
        cause = (
            f"they hold too little signal (a ln likelihood of {signal:.0f}) to find it again in"
            if signal < LEAST_SIGNAL
            else f"louder noise does not follow it, and no step of up to {LARGEST_STEP:g} Hz in F0 and "
            f"{LARGEST_SPIN_DOWN:.0%} in F1 brings it back"
        )
        found.append(
            f"THE EXTENSION STOPPED SHORT, and the photons of {name_dates(stream.mjd(first), stream.mjd(last), span)} "
            f"are left out. The pulse is lost at their {'start' if way > 0 else 'end'}, and {cause}. Check the "
            "weights there, or try a par file from within those dates."
        )
    for first_time, last_time, chance in doubts:
        how = (
            f"another has a chance of about {chance:.0%}" if chance < 0.9 else "the photons do not settle it"
        )
        found.append(
            f"THE TURN COUNT IS IN DOUBT over {name_dates(stream.mjd(first_time), stream.mjd(last_time), span)}: "
            f"{how}. More photons or a radio solution would settle it, or cut the data there."
        )
    for number, glitch in enumerate(written.glitches):
        if _is_bare_step(written.fit, number):
            found.append(
                f"THE TURN COUNT IS IN DOUBT over {name_dates(glitch.earliest, glitch.latest, span)}: the phase steps "
                f"by {glitch.phase:.2f} turns there, which no glitch explains. Check the photons' times, and whether "
                "one peak can pass for another."
            )
    if written.loss > max(_MOST_LOSS * written.fit.log_likelihood, 5):
        found.append(
            f"THE EXTENDED PAR FILE CANNOT HOLD THE SOLUTION: its wave terms lose about {written.loss:.0f} in ln "
            "likelihood. Extend and fit shorter spans of the data."
        )
    return found


def _is_bare_step(fit: TrackFit, number: int) -> bool:
    """Whether the phase is discontinuous at every epoch that a glitch is allowed, or steps with no change of spin."""
    glitch, (sizes, errors) = fit.track.glitches[number], fit.steps(number)
    phases = steps(fit, number, np.linspace(glitch.earliest, glitch.latest, 1000))
    steady = all(abs(sizes[1:]) < _SIGMAS * errors[1:]) and abs(sizes[0]) > _LEAST_STEP
    return bool(steady or np.abs(wrap(phases)).min() > _LEAST_STEP + _SIGMAS * errors[0])


def _glitch(glitch: Glitch, span: float) -> str:
    steps = [f"F0 steps by {glitch.frequency:.4g} Hz", f"F1 by {glitch.spin_down:.3g} Hz/s"]
    steps += [f"a further {size:.2g} Hz decays over {days:.0f} days" for size, days in glitch.recoveries]
    count = "" if glitch.counted else " The photons do not fix the whole turns across it."
    return f"A glitch is added within {name_dates(glitch.earliest, glitch.latest, span)}: {', '.join(steps)}.{count}"
