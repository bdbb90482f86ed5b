"""Red noise with its exact time-domain covariance (van Haasteren & Levin 2013), on a coarse grid of times."""

from functools import cached_property
from numbers import Integral

import numpy as np
import scipy.linalg
from enterprise.signals import utils

from enterprise_gamma.compat.siblings import ModelAware
from enterprise_gamma.correlated.covariance import unit_times
from enterprise_gamma.correlated.grid import grid_of
from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier.pulsar import FourierPulsar
from enterprise_gamma.model.orbit import on_orbit
from enterprise_gamma.model.processes import AchromaticSignal
from enterprise_gamma.model.timing import TimingSignal
from enterprise_gamma.types import Array, Pulsar, SignalCollection, Values

_ABSORBED = 1e-3
"""The timing model holds a polynomial if it fits all but this share of it."""


def time_grid_block(
    spectrum: type, nodes: int = 61, name: str | None = None, orbit: bool = False, stationary: bool = False
) -> type:
    """A process with the exact covariance of ``spectrum`` at ``nodes`` even times, and a spline between them.

    ``spectrum`` is an enterprise prior function of frequency, such as ``powerlaw`` or ``smooth_broken_powerlaw``.
    All its power is kept from zero frequency to (nodes - 1) / 2 cycles in the data's span, and nothing is periodic.
    With ``orbit`` it describes the shift of TASC. ``name`` is "red_noise" by default, or "opv" on the orbit.

    Whatever part of the process's quadratic the timing model fits with flat priors is left to it, which changes
    no likelihood (Eq. 10): F0 and F1 then describe the spin-down and the noise's own trend together. ``stationary``
    keeps that trend in the process, and so in their error bars. It needs a spectrum that flattens.
    """
    if not isinstance(nodes, Integral) or not 8 <= nodes <= 2001:
        raise ModelError(f"time_grid_block needs a whole number of nodes from 8 to 2001, not {nodes!r}.")
    if not isinstance(spectrum, type):
        raise ModelError(
            "time_grid_block needs an enterprise spectrum, such as powerlaw(log10_A=..., gamma=...)."
        )

    class TimeGrid(TimeGridSignal):
        signal_id = name or ("opv" if orbit else "red_noise")

        def __init__(self, psr: Pulsar) -> None:
            super().__init__(psr, spectrum, int(nodes), stationary)

    return on_orbit(TimeGrid) if orbit else TimeGrid


class TimeGridSignal(AchromaticSignal, ModelAware):
    """The coefficients, in seconds, are those of the grid's orthogonal polynomials from degree ``first`` on."""

    signal_type = "basis"
    signal_name = "red noise"
    signal_id: str
    basis_combine = True
    basis_params = ()

    def __init__(self, psr: Pulsar, spectrum: type, nodes: int, stationary: bool) -> None:
        super().__init__(psr)
        if isinstance(psr, FourierPulsar):
            raise ModelError(
                f"{psr.name} is compressed to Fourier coefficients: use a Fourier basis, not a time grid."
            )
        self.psr, self.name, self._stationary = psr, f"{psr.name}_{self.signal_id}", stationary
        self._spectrum = spectrum(self.name, psr=psr)
        self._params = dict(self._spectrum._params)
        self._collection: SignalCollection | None = None
        self._grid = grid_of(nodes)
        self._unit, span = unit_times(psr.toas)
        self._pairs = (self._grid.frequencies / span).repeat(2)
        self._widths = np.diff(self._pairs[::2], prepend=0) * span
        self._prior_checked = False

    def _join(self, collection: SignalCollection) -> None:
        self._collection = collection

    @property
    def prior_params(self) -> list[str]:
        return [param.name for param in self._spectrum.params]

    @cached_property
    def first(self) -> int:
        """How many of the constant, the slope and the curvature are left to the timing model."""
        flat = self._flat_columns()
        norms = np.linalg.norm(flat, axis=0)
        if self._stationary or not norms.any():
            return 0
        fitted = scipy.linalg.orth(flat[:, norms > 0] / norms[norms > 0])
        scales = np.reshape(getattr(self, "derivative", 1.0), (-1, 1))
        wanted = np.linalg.qr(scales * np.vander(2 * self._unit - 1, 3, increasing=True))[0]
        missed = np.linalg.norm(wanted - fitted @ (fitted.T @ wanted), axis=0) > _ABSORBED
        return int(np.argmax(np.append(missed, True)))

    def get_basis(self, params: Values | None = None) -> Array:
        return self._basis

    def get_phi(self, params: Values) -> Array:
        if not self._prior_checked:
            self._density(params | self._upper_bounds())
            self._prior_checked = True
        return utils.KernelMatrix(self._grid.covariance(self._density(params), self.first))

    def get_phiinv(self, params: Values) -> Array:
        return self.get_phi(params).inv()  # type: ignore[attr-defined]

    @cached_property
    def _basis(self) -> Array:
        return np.ascontiguousarray(self._grid.basis(self._unit)[:, self.first :])

    def _density(self, params: Values) -> Array:
        """In s^2 for each cycle in the span. enterprise's spectra give S(f) df, twice for each frequency."""
        powers = self._spectrum(self._pairs, params=params)
        if np.shape(powers) != self._pairs.shape or not 0 <= powers.min() <= powers.max() < np.inf:
            raise ModelError(
                f"{self.name}: a time grid needs a finite spectrum at every frequency, as a power law has and a "
                "free spectrum has not. Use a Fourier basis for this one."
            )
        density = powers[::2] / self._widths
        slope = self._grid.slope(density)
        if slope > 2 * self.first + 1 + 1e-9:
            raise ModelError(f"{self.name} has infinite variance at gamma = {slope:.4g}: {self._cure()}.")
        return density

    def _cure(self) -> str:
        corner = "use eg.smooth_broken_powerlaw"
        if self._stationary:
            return f"leave out stationary=True, or {corner}"
        if self.first == 3:
            return f"keep gamma's prior below 7, or {corner}"
        terms = (
            "TASC, PB and PBDOT (or FB0 and FB1)" if hasattr(self, "derivative") else "the offset, F0 and F1"
        )
        return f"the timing model must fit {terms} with flat priors. Free them, or {corner}"

    def _upper_bounds(self) -> Values:
        """So that a prior that reaches too far is refused at once, and not hours into a run."""
        bounds = {
            param.name: getattr(getattr(param, "prior", None), "_defaults", {}) for param in self.params
        }
        return {name: own["pmax"] for name, own in bounds.items() if "pmax" in own and "gamma" in name}

    def _flat_columns(self) -> Array:
        if self._collection is None:
            return self.psr.Mmat
        parts = [np.empty((len(self._unit), 0))]
        for signal in self._collection._signals:
            if isinstance(signal, TimingSignal):
                parts.append(self.psr.Mmat[:, np.isinf(signal.sigmas)])
            elif signal.signal_name == "marginalizing linear timing model":
                parts.append(self.psr.Mmat)
            elif signal.signal_name.endswith("timing model") and signal.get_basis({}) is not None:
                parts.append(signal.get_basis({}))
        return np.hstack(parts)
