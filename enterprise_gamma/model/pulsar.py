"""One pulsar's model, ``residuals = T b + n``, read from its enterprise signals."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.correlated.time_grid import TimeGridSignal
from enterprise_gamma.data.limits import check_size
from enterprise_gamma.errors import ModelError
from enterprise_gamma.hermite.prior import tilts_of
from enterprise_gamma.hermite.signal import HermiteSignal
from enterprise_gamma.model import algebra
from enterprise_gamma.model.density import LocalParameter, Values
from enterprise_gamma.model.density_rows import rows_of
from enterprise_gamma.model.fold import LinearFold, first_fold
from enterprise_gamma.model.kinds import sort_signals
from enterprise_gamma.model.parameters import (
    check_constants,
    fingerprint,
    log_prior,
    prior_draws,
    unflatten,
    unique,
)
from enterprise_gamma.model.processes import Process, Processes
from enterprise_gamma.model.rows import DensityRows
from enterprise_gamma.model.timing_columns import Frame, TimingColumns, independent
from enterprise_gamma.outliers.lines import HermitePrior, LinePrior
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.sampler.moves.base import State
from enterprise_gamma.types import Array


class PulsarModel:
    """The coefficients b are the timing offsets, then the processes' coefficients in seconds.

    Of the other parameters, ``hyper`` change the prior of b alone, ``shaping`` change T or a deterministic
    delay, and the rest belong to the density of some ``rows``, or to one of the Hermite priors in ``tilts``.
    """

    _bound: dict[Any, list[DensityRows]]

    def __init__(self, collection: Any) -> None:
        with notices.collected() as self.notices:
            self.kinds = sort_signals(collection)
            self.psr, self.name = self.kinds.psr, collection.psrname
            # White noise may act on no row of a pulsar with photons, and then needs no value.
            idle = self.kinds.white + self.kinds.epochs if np.any(getattr(self.psr, "is_photon", 0)) else []
            check_constants(signal for signal in collection._signals if signal not in idle)
            self._unbound = rows_of(self.kinds)
            self._sort_parameters()
            self.processes = Processes(self.kinds.processes, self.psr.toas, self.start)
            self._take_coefficient_priors()
            self.orbit = [process for process in self.processes if process.on_orbit]
            self.spin = [process for process in self.processes if self._is_spin_noise(process)]
            self.fold = first_fold(self.psr, self.spin, self.orbit)
            self.timing = TimingColumns.of(self.kinds.timing, self.psr)
            check_size(len(self.psr.toas), self.size)
            self._drop_unconstrained()
            self._linearise(self.fold)
        self._priors = [log_prior(param) for param in self.params]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.timing) + self.processes.size

    def rows(self, values: Values) -> list[DensityRows]:
        """The rows, bound to the basis at these values. Photons come first."""
        key = fingerprint(self._shaping_names, values)
        if key not in self._bound:
            self._bound = dict([*self._bound.items()][-1:]) | {key: self._bind(self._native(values))}
        return self._bound[key]

    def finder(self, position: int) -> Callable[[Values], Any]:
        """Gives one of ``rows`` at any values."""
        return lambda values: self.rows(values)[position]

    def photon_rows(self, values: Values) -> PhotonRows | None:
        """The photons, if there are any."""
        first = self.rows(values)[0]
        return first if isinstance(first, PhotonRows) else None

    def design(self, values: Values, fold: LinearFold) -> Array:
        """T, in seconds."""
        flat = len(self.timing)
        design = np.empty((len(fold.residuals), self.size))
        design[:, :flat] = fold.psr.Mmat[:, self.timing.columns]
        for process in self.processes:
            shapes = process.shapes(values)[:, process.owned]
            if process.on_orbit and fold.orbit_derivative is not None:
                shapes *= fold.orbit_derivative[:, None]
            design[:, flat + process.columns[process.owned]] = shapes
        return design

    def residuals(self, values: Values, fold: LinearFold) -> Array:
        """The residuals less any deterministic delays, in seconds."""
        return fold.residuals - sum(signal.get_delay(values) for signal in self.kinds.delays)

    def linearised(self, fold: LinearFold) -> "PulsarModel":
        """The same model on another fold. b keeps its meaning, but z does not."""
        model = copy.copy(self)
        model._linearise(fold)
        return model

    def labelled(self, labels: Array) -> "PulsarModel":
        """The same model, kept to profiles whose peaks are in the order of ``labels``."""
        model = copy.copy(self)
        model._unbound = [copy.copy(rows) for rows in self._unbound]
        model._bound = {key: [copy.copy(rows) for rows in bound] for key, bound in self._bound.items()}
        for first, *_ in (model._unbound, *model._bound.values()):
            assert isinstance(first, PhotonRows)
            first.labels = labels
        return model

    def forgiving(self) -> "PulsarModel":
        """The model to find the posterior with: this one, unless some rows could not find it from afar."""
        if all(rows.plain for rows in self._unbound):
            return self
        model = copy.copy(self)
        model._unbound = [rows.forgiving() for rows in self._unbound]
        model._bound = {}
        return model

    def coefficients(self, z: Array) -> Array:
        """b, from working coordinates."""
        return self.frame.matrix @ z

    def state(self, values: Values, b: Array) -> State:
        """The state with these coefficients."""
        return State(values, self.frame.inverse @ b)

    def log_likelihood(self, state: State) -> float:
        """The exact ln likelihood, with all latents summed out."""
        return sum(rows.log_likelihood(state.z, state.values) for rows in self.rows(state.values))

    def log_prior(self, state: State) -> float:
        """ln prior of the parameters and of b. Flat timing priors count as 1."""
        total = sum([prior(state.values) for prior in self._priors])
        photons = self.photon_rows(state.values) if total > -math.inf else None
        if total == -math.inf or (photons and not photons.keeps_labels(photons.signal.peaks(state.values))):
            return -math.inf
        noise = algebra.log_normal(self.processes.root(state.values), state.z[len(self.timing) :])
        noise += sum(tilt.remainder(state.z, state.values)[0] for tilt in self.tilts)
        return total + noise + self.frame.prior(state.z)[0] + self._timing_norm

    def _take_coefficient_priors(self) -> None:
        """Lines bring a switch for each frequency, so they wait until the processes' sizes are known."""
        lines = [signal for signal in self.kinds.densities if isinstance(signal, LinePrior)]
        added = [param for signal in lines for param in self.processes.named(signal.target).add_lines(signal)]
        if added:
            self._sort_parameters(added)
        self.tilts = tilts_of(self.kinds.densities, self.processes, self.start)

    def _sort_parameters(self, added: Sequence[Any] = ()) -> None:
        kinds = self.kinds
        every = unique([*added, *(p for signal in kinds.processes + kinds.delays for p in signal.params)])
        hermite = [signal for signal in kinds.densities if isinstance(signal, HermitePrior | HermiteSignal)]
        moving = {name for signal in kinds.processes for name in signal.basis_params}
        moving |= {param.name for signal in kinds.delays for param in unique(signal.params)}
        self.shaping = [param for param in every if param.name in moving]
        self.hyper = [param for param in every if param.name not in moving]
        self._shaping_names = [param.name for param in self.shaping]
        own = [param for rows in self._unbound for param in rows.params]
        own += [param for signal in hermite for param in signal.params]
        for name in sorted({param.name for param in own} & {param.name for param in every}):
            raise ModelError(
                f"{name} belongs both to the white noise and to another signal: give each its own."
            )
        self.params = unique(every + own)
        self.drawable = [param for param in self.params if not isinstance(param, LocalParameter)]
        self.prior_sample = prior_draws(self.drawable, 63, seed=0)
        """Draws of ``drawable``, which set the scale of untuned proposals."""
        self.start = unflatten(self.drawable, np.median(self.prior_sample, axis=0))
        for rows in self._unbound:
            self.start |= rows.start()
        for signal in hermite:
            self.start |= signal.shapes.start()
            signal.shapes.check(self.start)

    def _is_spin_noise(self, process: Process) -> bool:
        """Whether it is a delay that does not depend on radio frequency."""
        if process.on_orbit or process.frequencies is not None or isinstance(process.signal, TimeGridSignal):
            return not process.on_orbit
        shapes, first = process.shapes(self.start), self._unbound[0]
        return bool(
            shapes[first.index].any() if isinstance(first, PhotonRows) else np.allclose(shapes.sum(1), 1)
        )

    def _native(self, values: Values) -> list[tuple[Array, Array]]:
        design, residuals = self.design(values, self.fold), self.residuals(values, self.fold)
        parts = [rows.native(design, residuals, self.fold.frequencies) for rows in self._unbound]
        if isinstance(self._unbound[0], PhotonRows) and "Offset" in self.timing.names:
            parts[0][0][:, self.timing.names.index("Offset")] = 0
        return parts

    def _drop_unconstrained(self) -> None:
        """With photons alone the peak centres take the offset's place. Other dependent columns are named."""
        flat, alone = len(self.timing), all(isinstance(rows, PhotonRows) for rows in self._unbound)
        if alone:  # Uncentred: centring leaves rounding errors, not zeros, of a column that is constant.
            designs = [self.fold.psr.Mmat[self._unbound[0].index][:, self.timing.columns]]
        else:
            designs = [design[:, :flat] for design, _ in self._native(self.start)]
        stacked = [d * rows.weights()[:, None] for rows, d in zip(self._unbound, designs, strict=True)]
        keep = independent(np.vstack([*stacked, self.timing.prior_rows(flat)[0]]))
        if not keep.all():
            notices.warn(
                f"{self.name}: the data cannot tell {', '.join(self.timing.select(~keep).names)} from zero or from "
                "the timing parameters listed before, so they keep their par values and those others absorb them. "
                "Freeze them, or give them priors with eg.TimingModel."
            )
        self.timing = self.timing.select(keep & ~(alone & (np.array(self.timing.names, str) == "Offset")))
        sigmas = self.timing.sigmas[np.isfinite(self.timing.sigmas)]
        self._timing_norm = -float(np.log(sigmas * math.sqrt(2 * math.pi)).sum())

    def _linearise(self, fold: LinearFold) -> None:
        self.fold = fold
        parts = self._native(self.start)
        self.frame = Frame(
            [design for design, _ in parts], [rows.weights() for rows in self._unbound], self.timing
        )
        self._bound = {fingerprint(self._shaping_names, self.start): self._bind(parts)}

    def _bind(self, parts: list[tuple[Array, Array]]) -> list[DensityRows]:
        pairs = zip(self._unbound, parts, strict=True)
        return [
            rows.bind(design @ self.frame.matrix, data, not self.shaping) for rows, (design, data) in pairs
        ]
