"""Growing a track in both directions, a round at a time, and judging its turn count at the end.

Each round follows the phase through as much signal again as the track holds, and then refits the whole track,
its noise levels and its profile. Where the phase breaks, the pulse is sought beyond the break and joined on.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from enterprise_gamma.data.events.templates import Template
from enterprise_gamma.photons.extension import counts, glitches, search
from enterprise_gamma.photons.extension.following import HASTY, PATIENT, Followed, follow
from enterprise_gamma.photons.extension.reference import PlainFold
from enterprise_gamma.photons.extension.smoother import TrackFit, converge, settle
from enterprise_gamma.photons.extension.start import fitted_profile
from enterprise_gamma.photons.extension.track import CELLS, Break, PhaseTrack, Stream
from enterprise_gamma.types import Array, Saved

_LEAST_ROUND, _RETRACED, _UNSURE = 30.0, 15.0, 8.0
"""In signal: the least that a round aims at, the least of the track that it follows again, and what is given up
where the track stops, as the break may lie within it."""
_LEVELS, _LOUDER = (1.0, 20.0), (1e2, 2e3, 4e4)
"""Factors on the noise's variance: in a round, and at a break."""
_TAIL, _FURTHEST = 7.0, 150.0
"""How far the last photons may fall behind, and the signal through which a break is followed blindly."""
_CREDIT = 25.0
"""The ln evidence that crossing a break may cost, as the first photons beyond it cannot yet pay for a glitch."""
_GROWN = 1.8
"""When the signal has grown by this factor, the profile is chosen anew, and a stopped end is tried again."""
_SUSPECTS = 4
"""How many places are tried for a hidden glitch at the end."""
_ARRAYS = ("turns", "shift", "noise", "loose", "end")


@dataclass
class Growth:
    """A track, and the cells that the par file ``held``.

    ``sized`` is the track's signal when its profile was chosen, and ``stopped`` that when each end last stuck.
    """

    fit: TrackFit
    template: Template | None
    held: tuple[int, int]
    sized: float = 0.0
    stopped: dict[int, float] = field(default_factory=lambda: {-1: 0.0, 1: 0.0})
    rounds: int = 0

    @classmethod
    def begin(cls, reference: PlainFold, template: Template | None) -> "Growth":
        stream, held = reference.stream, reference.held
        first, last = int(stream.times[held.start]), int(stream.times[held.stop - 1]) + 1
        noise = np.full((stream.chains, 2), -4.0)
        track = PhaseTrack(stream, first, last, reference.turns, reference.shift, noise, noise, np.empty(0))
        track = replace(track, end=fitted_profile(track.phases(held), stream.weights[held], template))
        growth = cls(settle(track), template, (first, last))
        growth.sized = growth.signal
        return growth

    @property
    def track(self) -> PhaseTrack:
        return self.fit.track

    @property
    def signal(self) -> float:
        """The expected ln likelihood within the track."""
        return float(self.track.signal[self.track.last] - self.track.signal[self.track.first])

    def advance(self) -> bool:
        """Make one round, if either end can go on."""
        ways = [way for way in (1, -1) if self.is_short(way) and self.signal > _GROWN * self.stopped[way]]
        if not ways:
            return False
        way = ways[self.rounds % len(ways)]
        self.rounds += 1
        if fit := self._grown(way):
            self._refit(fit)
        else:
            self.stopped[way] = self.signal
        return True

    def is_short(self, way: int) -> bool:
        """Whether photons lie beyond this end."""
        return 0 < self.track.edge(way) < CELLS

    def finish(self) -> list[counts.Doubt]:
        """Settle the ends, the glitches and the turn count."""
        for way in filter(self.is_short, (1, -1)):
            self.fit = converge(self.track.reaching(way, self._restart(way, _UNSURE)))
        fit = glitches.with_hidden(self.fit, _SUSPECTS)
        for way in (1, -1):
            if retraced := counts.retraced(fit, self.held, way, HASTY):
                fit = glitches.tried_at(fit, retraced[1].edge) if retraced[1].behind > HASTY else fit
        self.fit, doubts = counts.checked(glitches.reviewed(fit), self.held)
        return doubts

    def save(self) -> Saved:
        track = self.track
        saved = {name: getattr(track, name) for name in _ARRAYS}
        saved |= {f"glitch{n}": np.hstack(glitch) for n, glitch in enumerate(track.glitches)}
        saved["cells"] = np.array([track.first, track.last, *self.held, self.rounds, len(track.glitches)])
        return saved | {"signals": np.array([self.sized, self.stopped[-1], self.stopped[1]])}

    @classmethod
    def restore(cls, stream: Stream, template: Template | None, saved: Saved) -> "Growth":
        first, last, start, finish, rounds, count = saved["cells"].tolist()
        found = (saved[f"glitch{n}"].tolist() for n in range(count))
        turns, shift, noise, loose, end = (saved[name] for name in _ARRAYS)
        breaks = tuple(Break._make([*own[:7], tuple(own[7:])]) for own in found)
        track = PhaseTrack(stream, first, last, turns, shift, noise, loose, end, breaks)
        sized, early, late = saved["signals"]
        return cls(converge(track), template, (start, finish), sized, {-1: early, 1: late}, rounds)

    def _grown(self, way: int) -> TrackFit | None:
        track, end = self.track, CELLS * (way > 0)
        edge = track.edge(way)
        goal = track.beyond(edge, way * max(self.signal, _LEAST_ROUND))
        goal = end if abs(track.signal[end] - track.signal[goal]) < _LEAST_ROUND else goal
        far, restart = self._restart(way, self.signal / 2), self._restart(way, _RETRACED)
        for start, aim in ((far, goal), (restart, end)):
            found = self._follow(start, aim, _LEVELS, HASTY)
            reached = end if aim == end and found.behind < _TAIL else found.edge
            if way * (reached - edge) > 0:
                return settle(found.track.reaching(way, reached))
        return self._beyond_break(way, restart)

    def _beyond_break(self, way: int, restart: int) -> TrackFit | None:
        """By a search, or by following on with more patience or noise: whichever has the most evidence."""
        track, edge = self.track, self.track.edge(way)
        again = search.find_again(self.fit, way)
        fits = [glitches.bridged(self.fit, way, *again)] if again else []
        goal = again[1].edge if again else track.beyond(edge, way * _FURTHEST)
        for levels in (_LEVELS, _LOUDER):
            found = self._follow(restart, goal, levels, PATIENT)
            reached = goal if again and found.behind < _TAIL else found.edge
            if way * (track.signal[reached] - track.signal[edge]) > _RETRACED:
                fits.append(settle(found.track.reaching(way, reached)))
        least = glitches.merit(self.fit) - _CREDIT
        return max((fit for fit in fits if glitches.merit(fit) > least), key=glitches.merit, default=None)

    def _restart(self, way: int, signal: float) -> int:
        """The edge so far inside the track, but well clear of glitches, and not deep in the par file's dates."""
        track = self.track
        edge, inmost = track.edge(way), glitches.inmost(track, way)
        halfway = track.beyond(edge, (track.signal[inmost] - track.signal[edge]) / 2)
        limits = (
            track.beyond(edge, -way * signal),
            halfway,
            track.beyond(self.held[way > 0], -way * _RETRACED),
        )
        return way * min(max(way * inmost + 2, *(way * own for own in limits)), way * edge)

    def _follow(self, edge: int, goal: int, levels: tuple[float, ...], patience: float) -> Followed:
        """From what the track's photons behind ``edge`` say, with the loudest noise that they all allow."""
        track, way = self.track, 1 if goal > edge else -1
        first, last = sorted((track.edge(-way), edge))
        start = self.fit.smoother.estimate(edge - (way > 0), first, last, track.loose)
        return follow(track, [start], edge, goal, track.loose, levels, patience)

    def _refit(self, fit: TrackFit) -> None:
        self.fit = fit
        track = self.track
        shape: Template | Array | None = self.template or track.end
        if self.template is None and self.signal > _GROWN * self.sized:
            self.sized, shape = self.signal, None
        end = fitted_profile(track.phases(track.rows), track.weights, shape)
        self.fit = glitches.with_hidden(settle(replace(track, end=end)), 1)
