"""An array's deterministic signals. They leave each pulsar's K as it is, and change only h and the constant."""

import inspect
from collections.abc import Hashable, Sequence

import numpy as np

from enterprise_gamma.fourier.array.members import Member
from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.fourier.delays.circular import CircularWave
from enterprise_gamma.fourier.delays.earth_terms import EccentricWave, MemoryBurst
from enterprise_gamma.fourier.delays.nodes import TOLERANCE
from enterprise_gamma.fourier.delays.waveforms import LinearWaveform, Waveform, function_of
from enterprise_gamma.types import Array, Pulsar, Signal

_STOCK, _EXTENSIONS = "enterprise.signals.utils", "enterprise_extensions.deterministic"
_KINDS: dict[tuple[str, str], type[Waveform]] = {
    (_STOCK, "physical_ephem_delay"): LinearWaveform,
    (_STOCK, "bwm_delay"): MemoryBurst,
    (_EXTENSIONS, "bwm_delay"): MemoryBurst,
    (_EXTENSIONS, "cw_delay"): CircularWave,
    (_EXTENSIONS, "compute_eccentric_residuals"): EccentricWave,
}


class ArrayDelays:
    """The ``waveforms`` of those ``pulsars`` that hold delays. Any other pulsar has zeros in every array.

    In units of its noise a pulsar has ``ranks`` data: ``data`` (P, rank) = ``modes`` (P, rank, M) @ amplitudes +
    ``whiten`` of the delay + unit noise.
    """

    def __init__(self, members: Sequence[Member], size: int, parameters: Parameters) -> None:
        self.pulsars = [p for p, member in enumerate(members) if member.deterministic]
        self._members, self.ranks = members, np.zeros(len(members), int)
        self.ranks[self.pulsars] = [len(members[p].at_modes.data) for p in self.pulsars]
        self.data, self._constants = np.zeros((len(members), self.ranks.max())), np.zeros(len(members))
        self.modes = np.zeros((*self.data.shape, size))
        times = np.zeros((len(members), max(members[p].psr.toas.size for p in self.pulsars)))
        groups: dict[Hashable, dict[int, Signal]] = {}
        for p in self.pulsars:
            (design, data, self._constants[p]), own = members[p].at_modes, members[p].deterministic
            self.data[p, : len(data)], self.modes[p, : len(data), size - design.shape[1] :] = data, design
            times[p] = np.pad(members[p].psr.toas, (0, times.shape[1] - members[p].psr.toas.size), "edge")
            # By name, since a block that is made anew for each pulsar has a class of its own each time.
            kinds = [(signal.signal_id, _function_name(signal)) for signal in own]
            for n, signal in enumerate(own):
                groups.setdefault((kinds[n], kinds[:n].count(kinds[n])), {})[p] = signal
        self.waveforms = [_quickest(Waveform(signals, times, parameters)) for signals in groups.values()]
        self.indices = np.unique(np.concatenate([own.indices for own in self.waveforms]))
        self._whitened: dict[Waveform, tuple[Array, Array]] = {}

    def whiten(self, delays: Array) -> Array:
        """From (P, ..., times) in seconds to (P, ..., rank)."""
        result = np.zeros((*delays.shape[:-1], self.data.shape[1]))
        for p in self.pulsars:
            design = self._members[p].at_nodes.design
            result[p, ..., : len(design)] = delays[p, ..., : design.shape[1]] @ design.T
        return result

    def left(self, x: Array, without: Waveform | None = None) -> Array:
        """The ``data`` less the waveforms at x."""
        left = self.data
        for waveform in (own for own in self.waveforms if own is not without):
            delay = waveform(x)
            if self._whitened.get(waveform, [None])[0] is not delay:
                self._whitened[waveform] = delay, self.whiten(delay)
            left = left - self._whitened[waveform][1]
        return left

    def shifted(self, x: Array) -> tuple[Array, Array]:
        """h (P, M) and the constants (P,) at x. A waveform that is not defined there has no likelihood."""
        left = self.left(x)
        defined = np.isfinite(left.sum(axis=1))
        left = np.where(defined[:, None], left, 0.0)
        constants = self._constants - 0.5 * np.einsum("pr,pr->p", left, left)
        return (left[:, None] @ self.modes)[:, 0], np.where(defined, constants, -np.inf)

    def expected(self, means: Array, x: Array) -> float:
        """The part of the mean ln likelihood that the delays change, given the amplitudes' ``means`` (P, M)."""
        h, constants = self.shifted(x)
        return float(np.vdot(h, means) + constants.sum())

    def require(self, x: Array, tolerance: float = TOLERANCE) -> None:
        """Refuse a point whose delays some pulsar does not carry."""
        for psr, delay in self.by_pulsar(x):
            psr.delays.require(delay, psr.name, tolerance)

    def by_pulsar(self, x: Array) -> list[tuple[Pulsar, Array]]:
        """Each of the ``pulsars``, with its whole delay (s)."""
        total = np.sum([waveform(x) for waveform in self.waveforms], axis=0)
        return [(psr := self._members[p].psr, total[p, : psr.toas.size]) for p in self.pulsars]


def _function_name(signal: Signal) -> tuple[str, str]:
    function = function_of(signal)
    return (inspect.unwrap(function._func).__module__, function._func.__name__) if function else ("", "")


def _quickest(stock: Waveform) -> Waveform:
    """Our own form of a stock waveform, if there is one and it gives the same delays."""
    kind = _KINDS.get(_function_name(stock.first))
    ours = kind.of(stock) if kind else None
    return ours if ours and ours.agrees_with(stock) else stock
