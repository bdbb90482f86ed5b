"""One Gaussian pulsar of any enterprise model, with its timing offsets brought back into view (Eq. 25)."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from enterprise_gamma import notices
from enterprise_gamma.errors import ModelError
from enterprise_gamma.model import algebra
from enterprise_gamma.model.kinds import has_density, pulsar_of
from enterprise_gamma.model.parameters import fingerprint
from enterprise_gamma.model.timing import Frame, TimingColumns, TimingSignal, independent
from enterprise_gamma.types import Array, Signal, SignalCollection, Values

_BLOCK = 64


@dataclass(frozen=True)
class Reduced:
    """With all else integrated out, for k sets of residuals and the coefficients c that other pulsars share.

    The ln likelihood is ``constant + c @ linear - c @ matrix @ c / 2``, less terms that no parameter changes.
    The timing offsets are ``mean + response @ c + spread @ (unit normals)``. Sets run along the last axis.
    """

    constant: Array
    linear: Array
    matrix: Array
    mean: Array
    response: Array
    spread: Array


class LinearPulsar:
    """White noise, bases, priors and delays come from enterprise itself. The timing columns are ``psr.Mmat``'s.

    ``shared`` lists the signals that are correlated with other pulsars. ``residuals`` of shape (k, n) take the
    place of the pulsar's own.
    """

    def __init__(
        self, collection: SignalCollection, shared: Sequence[Signal] = (), residuals: Array | None = None
    ) -> None:
        self.collection, self.psr, self._shared = collection, pulsar_of(collection), shared
        signal = _timing_signal(collection)
        timing = TimingColumns.of([signal], self.psr)
        self._weights = 1 / np.asarray(self.psr.toaerrs)
        design = self.psr.Mmat[:, timing.columns] * self._weights[:, None]
        keep = independent(np.vstack([design, timing.prior_rows(len(timing))[0]]))
        if not keep.all():
            notices.warn(
                f"{collection.psrname}: the data cannot tell {', '.join(timing.select(~keep).names)} from zero or "
                "from the timing parameters listed before, so they are left out and those others absorb them."
            )
        self.timing = timing.select(keep)
        self.names = [f"{collection.psrname}_timing_{name}" for name in self.timing.names]
        self._residuals = (self.psr.residuals[None] if residuals is None else residuals).T
        self._delays = [other for other in collection._signals if other.signal_type == "deterministic"]
        self._processes = {other: index for other, index in collection._idx.items() if other is not signal}
        self._basis_names = list(collection.basis_params)
        self._data_names = [*collection.basis_params, *collection.white_params, *collection.delay_params]
        self._keys: list[Hashable] = [None, None]
        self.places: dict[Signal, Array] = {}
        """Where each process's columns lie: the pulsar's own come first, then those that it shares."""

    def reduce(self, values: Values) -> tuple[Reduced, Array]:
        """The pulsar at these parameters, and its own prior covariance of the shared coefficients."""
        self._update(values)
        flat, own, phi = len(self.timing), self.own, self._phi(values)
        inner = flat + own
        root = algebra.prior_root(phi[:own] if phi.ndim == 1 else phi[:own, :own])

        def whiten(rows: Array) -> Array:
            middle = root[:, None] * rows[flat:inner] if root.ndim == 1 else root.T @ rows[flat:inner]
            return np.vstack([rows[:flat], middle, rows[inner:]])

        matrix, linear = whiten(whiten(self._matrix).T), whiten(self._linear)
        matrix[range(flat, inner), range(flat, inner)] += 1
        offsets = whiten(self._frame.matrix[:flat].T)
        factor = algebra.cholesky(matrix[:inner, :inner].copy())
        coupling, spread = (algebra.solve(factor, part[:inner]) for part in (matrix[:, inner:], offsets))
        centre = scipy.linalg.blas.dtrsm(1.0, factor, linear[:inner].T, side=1, lower=1, trans_a=1).T
        reduced = Reduced(
            self._constant + 0.5 * np.einsum("ik,ik->k", centre, centre) - np.log(factor.diagonal()).sum(),
            linear[inner:] - coupling.T @ centre,
            matrix[inner:, inner:] - coupling.T @ coupling,
            spread.T @ centre,
            offsets[inner:].T - spread.T @ coupling,
            spread.T,
        )
        return reduced, np.diag(phi[own:]) if phi.ndim == 1 else phi[own:, own:]

    def _update(self, values: Values) -> None:
        keys = [
            fingerprint([name for name in names if name in values], values)
            for names in (self._basis_names, self._data_names)
        ]
        if keys[0] != self._keys[0]:
            self._set_basis(values)
        if keys[1] != self._keys[1]:
            self._set_data(values)
        self._keys = keys

    def _set_basis(self, values: Values) -> None:
        if not self.places:
            self._place(values)
        flat = len(self.timing)
        design = np.zeros((len(self._weights), flat + self.size))
        design[:, :flat] = self.psr.Mmat[:, self.timing.columns]
        for signal, places in self.places.items():
            design[:, flat + places] = signal.get_basis(values)
        self._frame = Frame([design], [self._weights], self.timing)
        self._design = design @ self._frame.matrix

    def _place(self, values: Values) -> None:
        """A dense prior that touches a shared column makes all its columns shared."""
        shared = {column for signal in self._shared for column in self._processes[signal].tolist()}
        dense = [{*index.tolist()} for s, index in self._processes.items() if np.ndim(s.get_phi(values)) == 2]
        for columns in dense * len(dense):
            shared |= columns if columns & shared else set()
        every = {column for index in self._processes.values() for column in index.tolist()}
        order = {column: place for place, column in enumerate(sorted(every - shared) + sorted(shared))}
        self.own, self.size = len(every - shared), len(every)
        self.places = {
            s: np.array([order[c] for c in index.tolist()], int) for s, index in self._processes.items()
        }

    def _set_data(self, values: Values) -> None:
        noise = self.collection.get_ndiag(values)
        noise = getattr(noise, "Nmat", noise)
        if not hasattr(noise, "solve"):
            raise ModelError(
                f"{self.collection.psrname} has no white noise: add MeasurementNoise to its model."
            )
        delay = sum((signal.get_delay(values) for signal in self._delays), np.zeros(len(self._weights)))
        data, prior = self._residuals - delay[:, None], self._frame.prior
        if isinstance(noise, np.ndarray):
            precisions = 1 / np.asarray(noise)
            weighted = self._design.T * precisions
            matrix, linear = weighted @ self._design, weighted @ data
            squares, logs = np.einsum("i,ik,ik->k", precisions, data, data), -np.log(precisions).sum()
        else:
            matrix, linear = (noise.solve(part, left_array=self._design) for part in (self._design, data))
            blocks = np.split(data, range(_BLOCK, data.shape[1], _BLOCK), axis=1)
            squares = np.concatenate([noise.solve(block, left_array=block).diagonal() for block in blocks])
            logs = noise.solve(delay, left_array=delay, logdet=True)[1]
        self._matrix, self._linear = matrix + prior.matrix, linear + prior.linear[:, None]
        jacobian = np.log(np.abs(self._frame.matrix.diagonal())).sum()
        self._constant = prior.constant + jacobian - 0.5 * (squares + logs)

    def _phi(self, values: Values) -> Array:
        parts = [(places, np.asarray(signal.get_phi(values))) for signal, places in self.places.items()]
        return algebra.summed_prior(parts, self.size)


def _timing_signal(collection: SignalCollection) -> Signal:
    name = collection.psrname
    if has_density(collection):
        raise ModelError(
            f"{name} is not Gaussian, so its timing parameters are not marginalised: eg.sample and "
            "eg.setup_sampler put them in the chain itself."
        )
    for signal in collection._signals:
        if getattr(signal, "_coefficients", None) or signal.signal_name == "wideband timing model":
            raise ModelError(f"{signal.name}: wideband timing and coefficients=True are not supported here.")
    found = [signal for signal in collection._signals if signal.signal_name.endswith("linear timing model")]
    if len(found) != 1:
        raise ModelError(f"{name} has {len(found)} marginalised timing models, and needs exactly one.")
    stock = found[0].signal_type == "basis" and not isinstance(found[0], TimingSignal)
    if stock and (found[0].params or math.log10(np.min(found[0].get_phi({}))) < 20):
        raise ModelError(
            f"{found[0].name} has a prior that is not flat: state it with eg.TimingModel(priors)."
        )
    return found[0]
