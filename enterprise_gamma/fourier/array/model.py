"""A PTA laid out as arrays: each pulsar's Gaussian, the spectra, and the correlations."""

from contextlib import suppress

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier.array.common import assign_slots, find_commons, shared_names
from enterprise_gamma.fourier.array.members import Member
from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.fourier.array.spectra import Spectra, SpectrumTerm
from enterprise_gamma.fourier.delays.terms import ArrayDelays
from enterprise_gamma.fourier.marginal import refresh
from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.kinds import signals_of
from enterprise_gamma.model.parameters import check_constants, prior_draws
from enterprise_gamma.types import Array, EnterprisePTA


class ArrayModel:
    """Each of the P pulsars has M modes: ``own`` that are its alone, then ``modes`` that are correlated.

    ``K`` (P, M, M), ``h`` (P, M) and ``constants`` (P,) hold the pulsars as ``update`` last set them.
    A pulsar with fewer modes is padded with zeros up to its index ``first``.

    :param explicit: the name of a process to count as correlated, and first, even if it is not
    """

    muted = 0
    """How many of the common processes, from the first, are left out."""

    def __init__(self, pta: EnterprisePTA, parameters: Parameters, explicit: str | None = None) -> None:
        check_constants(signals_of(pta))
        for collection in pta.pulsarmodels:
            refresh(collection)
        self.parameters = parameters
        self.pulsars = len(pta)
        x = _any_point(parameters)
        self.commons = find_commons(pta, explicit, parameters, parameters.mapping(x))
        slots = assign_slots(pta, self.commons)
        self.members = [
            Member(pta[p], [c.signals[p] for c in self.commons if p in c.signals], slots[p], parameters, x)
            for p in range(self.pulsars)
        ]
        self.size = max(member.columns.size for member in self.members)
        self.modes = slots.shape[1]
        self.own = self.size - self.modes
        self.first = np.array([self.size - member.columns.size for member in self.members])
        self.spectra = self._spectra(slots)
        self.K = np.zeros((self.pulsars, self.size, self.size))
        self.h = np.zeros((self.pulsars, self.size))
        self.constants = np.zeros(self.pulsars)
        self.versions = np.zeros(self.pulsars, dtype=int)
        """Counts the changes to each pulsar's K and h."""
        self.shapes = 0
        """Counts the changes to any K."""
        self.changing = [p for p, member in enumerate(self.members) if member.indices.size]
        self.corrected = [(p, own.correction) for p, own in enumerate(self.members) if own.correction]
        self._loaded: list[Quadratic | None] = [None] * self.pulsars
        self._correlations: tuple[bytes, Array] | None = None
        self.orf_indices = np.concatenate([np.empty(0, dtype=int), *(c.indices for c in self.commons)])
        for p in range(self.pulsars):
            self._load(p, x)
        held = any(member.deterministic for member in self.members)
        self.delays = ArrayDelays(self.members, self.size, parameters) if held else None
        self._delayed_to: bytes | None = None

    def update(self, x: Array) -> None:
        """Bring the pulsars with free white noise, delays or bases to x."""
        for p in self.changing:
            self._load(p, x)
        if (delays := self.delays) and (key := x[delays.indices].tobytes()) != self._delayed_to:
            self._delayed_to, at = None, delays.pulsars
            h, constants = (part[at] for part in delays.shifted(x))
            self.versions[at] += (h != self.h[at]).any(axis=1)
            self.h[at], self.constants[at], self._delayed_to = h, constants, key

    def variances(self, x: Array) -> tuple[Array, Array]:
        """Uncorrelated variances (P, M), and the common spectra (processes, modes), in s^2."""
        flat, cut = self.spectra(x), self.pulsars * self.size
        flat[cut : cut + self.muted * self.modes] = 0
        return flat[:cut].reshape(self.pulsars, self.size), flat[cut:].reshape(len(self.commons), self.modes)

    def correlations(self, x: Array) -> Array:
        """The overlap reduction functions, (processes, modes, P, P). The object stays while they do."""
        key = x[self.orf_indices].tobytes()
        if self._correlations is None or self._correlations[0] != key:
            result = np.zeros((len(self.commons), self.modes, self.pulsars, self.pulsars))
            for block, common in zip(result, self.commons, strict=True):
                block[common.slots] = common.correlations(x, self.pulsars)
            self._correlations = key, result
        return self._correlations[1]

    def corrections(self, x: Array, wanted: Array | None = None) -> Array:
        """What each pulsar, or each that is wanted, adds to the Gaussians' ln L. It rests on its own power alone."""
        values = np.zeros(self.pulsars)
        if self.corrected:
            variances, spectra = self.variances(x)
            variances[:, self.own :] += np.einsum("sk,skpp->pk", spectra, self.correlations(x))
            for p, correction in self.corrected:
                if wanted is None or wanted[p]:
                    values[p] = correction(self.members[p].power(x, variances[p, self.first[p] :]))
        return values

    def _load(self, p: int, x: Array) -> None:
        quadratic = self.members[p].quadratic(x)
        if quadratic is not self._loaded[p]:
            first = self.first[p]
            self.K[p, first:, first:], self.h[p, first:] = quadratic.matrix, quadratic.linear
            self.constants[p], self._loaded[p] = quadratic.constant, quadratic
            self.versions[p] += 1
            self.shapes += 1

    def _spectra(self, slots: Array) -> Spectra:
        cut = self.pulsars * self.size
        terms = [
            SpectrumTerm(signal, p * self.size + self.first[p] + member.positions(signal), self.parameters)
            for p, member in enumerate(self.members)
            for signal in member.varying
        ]
        terms += [
            SpectrumTerm(common.first, cut + s * self.modes + common.slots, self.parameters)
            for s, common in enumerate(self.commons)
        ]
        base = np.zeros(cut + len(self.commons) * self.modes)
        # A mode that a pulsar lacks meets no data. Any variance keeps the prior invertible, and cancels.
        base[:cut].reshape(self.pulsars, self.size)[:, self.own :] = slots < 0
        return Spectra(terms, base, self.parameters)


def shared_model(pta: EnterprisePTA, parameters: Parameters, process: str | None = None) -> ArrayModel:
    """The model with ``process`` as the first of its commons, or else any process that all the pulsars share."""
    if process is None and not pta._commonsignals:
        for name in shared_names(pta):
            with suppress(ModelError):  # It is then a process of each pulsar's own, which serves as well.
                return ArrayModel(pta, parameters, name)
    return ArrayModel(pta, parameters, process)


def _any_point(parameters: Parameters) -> Array:
    """A point at which the signals can be evaluated. A parameter that cannot be drawn is set to 1."""
    x = np.ones(parameters.size)
    drawn = [p for p in parameters.all if all(inner._sampler is not None for inner in p.params)]
    x[parameters.indices(drawn)] = prior_draws(drawn, 1, seed=0)[0]
    return x
