"""A pulsar's photons, and the parameters and starting shape of their profile."""

import copy
import math
from typing import Self

import numpy as np
from pint.eventstats import hmw

from enterprise_gamma import notices
from enterprise_gamma.data.events.templates import Template
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.model.parameters import LocalParameter
from enterprise_gamma.photons import profile, profile_fit
from enterprise_gamma.photons.likelihood import Photons, blocked
from enterprise_gamma.sampler.density import Density
from enterprise_gamma.types import Array, Parameter, Values

LEAST_H = 20.0
"""The weighted H statistic below which there is no pulse to time: a chance of about 3e-4 from noise."""


class ProfileSignal(Density):
    """One pulsar's photons and profile parameters. ``start`` is the aligned profile, as ``peaks``."""

    signal_name = "photon profile"
    signal_id = "profile"
    rank = -1
    psr: GammaPulsar

    def __init__(self, psr: GammaPulsar, template: Template | None, energy_dependent: bool) -> None:
        super().__init__(psr)
        if not np.any(getattr(psr, "is_photon", False)):
            raise ModelError(f"{psr.name} has no photons: eg.PhotonProfile needs an eg.GammaPulsar.")
        self.index = np.flatnonzero(psr.is_photon)
        phases, weights = psr.phases[self.index], psr.weights[self.index]
        self.h_statistic = require_pulse(psr.name, phases, weights)
        self.log_energies: Array | None
        self.log_energies, blend = (
            energy_blend(psr.name, psr.energies[self.index]) if energy_dependent else (None, None)
        )
        self.photons = Photons(weights, blend)
        self.start = self._starting_profile(blocked(phases), template)
        self.start_log_likelihood = self.photons.log_likelihood(blocked(phases), self.start)[0]
        ends = ["_low", "_high"] if energy_dependent else [""]
        self.names = [f"{self.name}{end}_{kind}" for end in ends for kind in _PRIORS]
        self.has_template, self._params = template is not None, self._parameters()

    def starting_at(self, peaks: Array) -> Self:
        """The same signal with another start, which may have another number of peaks."""
        signal = copy.copy(self)
        signal.start = peaks
        signal._params = signal._parameters()
        return signal

    def _parameters(self) -> dict[str, Parameter]:
        priors = zip(self.names, [*_PRIORS.values()] * len(self.start), strict=True)
        return {name: LocalParameter(name, *prior, size=self.start.shape[2]) for name, prior in priors}

    def peaks(self, values: Values) -> Array:
        """The profile in ``values``: shape (ends, 3, K)."""
        return np.array([values[name] for name in self.names], float).reshape(self.start.shape)

    def values(self, peaks: Array) -> Values:
        """The inverse of ``peaks``."""
        return dict(zip(self.names, peaks.reshape(len(self.names), -1), strict=True))

    def template_terms(self, peaks: Array) -> tuple[Array, Array | None]:
        """The profile at 1 GeV, and its slopes in log10 E if it has any: each of shape (..., 3, K)."""
        if self.log_energies is None:
            return peaks[..., 0, :, :], None
        low, high = self.log_energies
        slopes = (peaks[..., 1, :, :] - peaks[..., 0, :, :]) / (high - low)
        return peaks[..., 0, :, :] - low * slopes, slopes

    def _starting_profile(self, phases: Array, template: Template | None) -> Array:
        if template is None:
            peaks = profile_fit.fit_profile(self.photons, phases)
            notices.notify(
                f"{self.psrname}: with no template, the profile starts with {peaks.shape[2]} peak(s)."
            )
            return peaks
        if self.log_energies is None and template.slopes is not None:
            notices.notify(
                f"{self.psrname}: the template changes with energy but the model does not, so it starts from "
                "the shape at 1 GeV (or 1 keV). Use energy_dependent=True (--energy-dependent) to keep the change."
            )
        peaks = template_peaks(template, self.log_energies)
        peaks = profile_fit.shifted(peaks, profile_fit.best_shift(self.photons, phases, peaks))
        peaks[:, 1] -= np.floor(peaks[0, 1])
        return peaks


def template_peaks(template: Template, log_energies: Array | None) -> Array:
    """A template as ``peaks`` inside the prior: at these two ends in energy, or else with one end."""
    peaks = np.array([[template.amplitudes, template.centres, template.widths]])
    if log_energies is not None:
        peaks = peaks + log_energies[:, None, None] * (
            0 * peaks if template.slopes is None else template.slopes
        )
    return profile.inside_prior(peaks)


def require_pulse(name: str, phases: Array, weights: Array) -> float:
    """The weighted H statistic, if it shows a pulse."""
    h_statistic = float(hmw(phases, weights))
    if not h_statistic >= LEAST_H:
        raise InputError(
            f"{name} shows no pulsation in its {len(phases)} photons (H = {h_statistic:.1f}, and {LEAST_H:g} is "
            "needed). Check that the par file is for this pulsar and holds over the photons' dates (else add "
            "--extend), that the weights are this source's, and that the ephemeris, UNITS and the events' "
            "TIMEREF are right."
        )
    return h_statistic


def energy_blend(name: str, energies: Array) -> tuple[Array, Array]:
    """log10(E / GeV) at the two ends, or log10(E / keV) for X-rays, and each photon's place between them."""
    if not (np.all(energies > 0) and np.ptp(energies) > 0):
        raise ModelError(f"{name}: an energy-dependent profile needs positive photon energies that differ.")
    logs = np.log10(energies / (1e3 if np.median(energies) > 1 else 1e-3))
    return np.array([logs.min(), logs.max()]), (logs - logs.min()) / np.ptp(logs)


def _simplex(amplitudes: Array, params: Values) -> float:
    shares = np.atleast_1d(amplitudes)
    return math.lgamma(len(shares) + 1) if shares.min() > 0 and shares.sum() < 1 else -math.inf


def _circle(centres: Array, params: Values) -> float:
    return 0.0


def _log_uniform(widths: Array, params: Values) -> float:
    sigmas = np.atleast_1d(widths)
    inside = sigmas.min() > profile.MIN_WIDTH and sigmas.max() < profile.MAX_WIDTH
    return -float(np.log(sigmas * profile.LOG_WIDTH_RANGE).sum()) if inside else -math.inf


_PRIORS = {
    "amplitude": ("Dirichlet(1)", _simplex),
    "centre": ("UniformOnCircle", _circle),
    "sigma": (f"LogUniform(pmin={profile.MIN_WIDTH}, pmax={profile.MAX_WIDTH})", _log_uniform),
}
