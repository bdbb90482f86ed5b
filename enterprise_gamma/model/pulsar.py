"""One pulsar's model, ``residuals = T b + n``, read from its enterprise signals."""

import copy
import math
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar, cast

import numpy as np

from enterprise_gamma import notices, registry
from enterprise_gamma.data.limits import check_size
from enterprise_gamma.errors import ModelError
from enterprise_gamma.model import algebra
from enterprise_gamma.model.density import CoefficientPrior, DensitySignal
from enterprise_gamma.model.fold import LinearFold, first_fold
from enterprise_gamma.model.kinds import radio_index, require_densities, sort_signals
from enterprise_gamma.model.mistakes import check_bases, check_model
from enterprise_gamma.model.parameters import (
    LocalParameter,
    check_constants,
    fingerprint,
    log_prior,
    prior_draws,
    unflatten,
    unique,
)
from enterprise_gamma.model.processes import AchromaticSignal, Process, Processes
from enterprise_gamma.model.rows import DensityRows, Design, Rows, State
from enterprise_gamma.model.timing import Frame, TimingColumns, independent
from enterprise_gamma.types import Array, Parameter, SignalCollection, Values

Kind = TypeVar("Kind", bound=DensityRows)


class PulsarModel:
    """The coefficients b are the timing offsets, then the processes' coefficients in seconds.

    Of the other parameters, ``hyper`` change the prior of b alone, ``shaping`` change T or a deterministic
    delay, and the rest belong to the density of some ``rows``, or to one of the prior's ``factors``.
    ``densities`` are those of the ``rows``, in their order, and then those that change a prior.
    """

    _bound: dict[Hashable, list[DensityRows]]

    def __init__(self, collection: SignalCollection) -> None:
        with notices.collected() as self.notices:
            self.kinds = sort_signals(collection)
            self.psr, self.name = self.kinds.psr, collection.psrname
            # White noise may act on none of the rows, unless all are radio TOAs, and then needs no value.
            mixed = len(radio_index(self.psr)) < len(self.psr.toas)
            idle = self.kinds.white + self.kinds.epochs if mixed else []
            check_constants(signal for signal in collection._signals if signal not in idle)
            check_bases(collection)
            check_model(self.kinds)
            self._take_rows()
            self._sort_parameters()
            self.processes = Processes(self.kinds.processes, self.psr.toas, self.start, bool(self.shaping))
            self._take_coefficient_priors()
            self.orbit = [process for process in self.processes if process.on_orbit]
            self.spin = [process for process in self.processes if self._is_spin_noise(process)]
            self.fold = first_fold(self.psr, self.spin, self.orbit)
            self.timing = TimingColumns.of(self.kinds.timing, self.psr)
            check_size(len(self.psr.toas), self.size)
            self._drop_unconstrained()
            self._linearise(self.fold)
        self.priors = [log_prior(param) for param in self.params]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.timing) + self.processes.size

    def rows(self, values: Values) -> list[DensityRows]:
        """The rows, bound to the basis at these values."""
        key = fingerprint(self._shaping_names, values)
        if key not in self._bound:
            self._bound = dict([*self._bound.items()][-1:]) | {key: self._bind(self.native(values))}
        return self._bound[key]

    def finder(self, kind: type[Kind]) -> Callable[[Values], Kind]:
        """Gives the ``rows`` of this class at any values."""
        position = [isinstance(rows, kind) for rows in self._unbound].index(True)
        return lambda values: cast(Kind, self.rows(values)[position])

    def find(self, kind: type[Kind], values: Values) -> Kind | None:
        """The ``rows`` of this class, if there are any."""
        return next((rows for rows in self.rows(values) if isinstance(rows, kind)), None)

    def design(self, values: Values, fold: LinearFold) -> Design:
        """T, in seconds."""
        columns, size, processes = self.timing.columns, self.size, self.processes
        derivatives = fold.psr.Mmat

        def make(rows: Rows) -> Array:
            timing = derivatives[rows][:, columns]
            design = np.empty((len(timing), size))
            design[:, : len(columns)] = timing
            for process in (process for process in processes if process.owned.any()):
                shapes = process.shapes(values, rows)[:, process.owned]
                if process.on_orbit and fold.orbit_derivative is not None:
                    shapes *= fold.orbit_derivative[rows, None]
                design[:, len(columns) + process.columns[process.owned]] = shapes
            return design

        return Design.of(make(slice(None))) if self.shaping else Design(len(fold.residuals), make)

    def residuals(self, values: Values, fold: LinearFold) -> Array:
        """The residuals less any deterministic delays, in seconds."""
        return fold.residuals - sum(signal.get_delay(values) for signal in self.kinds.delays)

    def linearised(self, fold: LinearFold) -> "PulsarModel":
        """The same model on another fold. b keeps its meaning, but z does not."""
        model = copy.copy(self)
        model._linearise(fold)
        return model

    def amended(self, kind: type[DensityRows], **attributes: object) -> "PulsarModel":
        """The same model, with these attributes set on its rows of this class."""
        model = copy.copy(self)
        model._unbound = [copy.copy(rows) for rows in self._unbound]
        model._bound = {key: [copy.copy(rows) for rows in bound] for key, bound in self._bound.items()}
        for rows in (rows for own in (model._unbound, *model._bound.values()) for rows in own):
            vars(rows).update(attributes if isinstance(rows, kind) else {})
        return model

    def exchanged(self, old: DensitySignal, new: DensitySignal) -> "PulsarModel":
        """The model with another density for some rows, whose parameters differ in size alone. z changes meaning."""
        model, place = copy.copy(self), self.densities.index(old)
        model.densities, model._unbound = list(self.densities), list(self._unbound)
        model.densities[place] = new
        model._unbound[place] = rows = new.make_rows(self.kinds.white, self.kinds.epochs)
        model.params = unique([*self.params, *new.params])
        model.priors, model.start = [log_prior(p) for p in model.params], self.start | rows.start(self.start)
        model._linearise(self.fold)
        return model

    def robust(self) -> "PulsarModel":
        """The model to find the posterior with: this one, unless some density could not find it from afar."""
        densities = [density.robust() for density in self.densities]
        if densities == self.densities:
            return self
        model = copy.copy(self)
        model.densities, model._bound = densities, {}
        model._unbound = [
            rows if new is old else new.make_rows(self.kinds.white, self.kinds.epochs)
            for rows, old, new in zip(self._unbound, self.densities, densities, strict=False)
        ]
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
        total = sum([prior(state.values) for prior in self.priors])
        if total == -math.inf or not all(rows.allows(state) for rows in self._unbound):
            return -math.inf
        noise = algebra.log_normal(self.processes.root(state.values), state.z[len(self.timing) :])
        noise += sum(factor.remainder(state.z, state.values)[0] for factor in self.factors)
        return total + noise + self.frame.prior(state.z)[0] + self._timing_norm

    def _take_rows(self) -> None:
        kinds = self.kinds
        require_densities(self.psr, kinds.densities)
        owners = sorted((own for own in kinds.densities if len(own.index)), key=lambda own: own.rank)
        if sum(len(own.index) for own in owners) < len(self.psr.toas):
            owners.append(registry.load(*registry.DEFAULT_DENSITY)(self.psr))
        self.densities: list[DensitySignal] = owners + [own for own in kinds.densities if own not in owners]
        self._unbound = [own.make_rows(kinds.white, kinds.epochs) for own in owners]
        idle = {param.name for signal in kinds.white + kinds.epochs for param in signal.params}
        if idle := idle - {param.name for rows in self._unbound for param in rows.params}:
            notices.notify(
                f"{self.name}: white noise acts on radio TOAs alone, and ECORR on those that share an epoch. These "
                f"parameters act on none and are left out: {', '.join(sorted(idle))}."
            )

    def _take_coefficient_priors(self) -> None:
        """They may bring a parameter for each frequency, so they wait until the processes' sizes are known."""
        priors = [own for own in self.densities if isinstance(own, CoefficientPrior)]
        if added := [param for own in priors for param in own.amend(self.processes.named(own.target))]:
            self._sort_parameters(added)
        self.factors = [factor for own in priors if (factor := own.factor(self.processes, self.start))]
        columns = [column for factor in self.factors for column in factor.columns.tolist()]
        if len(set(columns)) < len(columns):
            raise ModelError(f"{self.name}: two non-Gaussian priors act on the same coefficients: keep one.")

    def _sort_parameters(self, added: Sequence[Parameter] = ()) -> None:
        kinds = self.kinds
        every = unique([*added, *(p for signal in kinds.processes + kinds.delays for p in signal.params)])
        moving = {name for signal in kinds.processes for name in signal.basis_params}
        moving |= {param.name for signal in kinds.delays for param in unique(signal.params)}
        self.shaping = [param for param in every if param.name in moving]
        self.hyper = [param for param in every if param.name not in moving]
        self._shaping_names = [param.name for param in self.shaping]
        own = [param for rows in self._unbound for param in rows.params]
        own += [param for density in self.densities for param in density.params if param not in added]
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
            self.start |= rows.start(self.start)
        for density in self.densities:
            self.start |= density.initial_values(self.start)

    def _is_spin_noise(self, process: Process) -> bool:
        """Whether it is a delay that does not depend on radio frequency."""
        if (
            process.on_orbit
            or process.frequencies is not None
            or isinstance(process.signal, AchromaticSignal)
        ):
            return not process.on_orbit
        return self._unbound[0].is_achromatic(process.shapes(self.start))

    def native(self, values: Values) -> list[tuple[Design, Array]]:
        """Each of the ``rows``' design matrix for b and residuals, in their own units."""
        design, residuals = self.design(values, self.fold), self.residuals(values, self.fold)
        parts = [rows.native(design, residuals, self.fold.frequencies) for rows in self._unbound]
        if self._unbound[0].absorbs_offset and "Offset" in self.timing.names:
            kept = np.arange(self.size) != self.timing.names.index("Offset")
            parts[0] = parts[0][0].changed(lambda part: part * kept), parts[0][1]
        return parts

    def _drop_unconstrained(self) -> None:
        """If all rows absorb the offset, it is left out. Other dependent columns are named."""
        flat, alone = len(self.timing), all(rows.absorbs_offset for rows in self._unbound)
        if alone:  # Uncentred: centring leaves rounding errors, not zeros, of a column that is constant.
            whole = Design.of(self.fold.psr.Mmat).select(self._unbound[0].index)
            designs = [whole.changed(lambda part: part[:, self.timing.columns])]
        else:
            designs = [design.changed(lambda part: part[:, :flat]) for design, _ in self.native(self.start)]
        stacked = [d * w[:, None] for d, w in zip(*self._condensed(designs), strict=True)]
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
        parts = self.native(self.start)
        self.frame = Frame(*self._condensed([design for design, _ in parts]), self.timing)
        self._bound = {fingerprint(self._shaping_names, self.start): self._bind(parts)}

    def _condensed(self, designs: list[Design]) -> tuple[list[Array], list[Array]]:
        pairs = [
            design.condensed(rows.weights()) for rows, design in zip(self._unbound, designs, strict=True)
        ]
        return [design for design, _ in pairs], [weights for _, weights in pairs]

    def _bind(self, parts: list[tuple[Design, Array]]) -> list[DensityRows]:
        return [
            rows.bind(design.changed(lambda part: part @ self.frame.matrix), data, not self.shaping)
            for rows, (design, data) in zip(self._unbound, parts, strict=True)
        ]
