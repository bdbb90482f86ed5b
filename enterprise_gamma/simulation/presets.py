"""The experiments by which this package's own error bars are checked.

Each draws its truth and simulates its data by itself, so that it shares only names with the model it tests.
"""

import math
import operator
from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
from enterprise import constants
from enterprise.signals import gp_priors, gp_signals, parameter, utils, white_signals

import enterprise_gamma as eg
from enterprise_gamma.correlated.time_grid import time_grid_block
from enterprise_gamma.simulation.arrays import pulsar_array
from enterprise_gamma.simulation.mock import Mock
from enterprise_gamma.simulation.pars import made_up_par
from enterprise_gamma.simulation.photons import photon_pulsar
from enterprise_gamma.simulation.radio import radio_pulsar
from enterprise_gamma.simulation.red import Spectrum
from enterprise_gamma.simulation.trial import Experiment, Truth
from enterprise_gamma.simulation.white import White
from enterprise_gamma.types import EnterprisePTA, Table

Ranges = Mapping[str, tuple[float, float]]
Made = tuple[EnterprisePTA | Mapping[str, EnterprisePTA], Truth]

_SPAN = 10 * constants.yr
_COMPONENTS = 10
_PHOTONS = 1000
_CLARK_CORNER = -math.log10(80 * constants.yr)
_RED = {"log10_A": (-13.5, -11.5), "gamma": (2.0, 5.0)}
_WHITE = {"efac": (0.5, 2.0), "log10_tnequad": (-6.0, -4.3)}


def spin_noise(rng: np.random.Generator, gamma: float | None = None) -> Made:
    """Clark et al. (2026), section 3.2: noise from the exact covariance, fitted on two bases."""
    ranges = {"log10_A": (-16.0, -12.0)} | ({"gamma": (1.0, 7.0)} if gamma is None else {})
    fixed: Table = {"log10_fc": _CLARK_CORNER} | ({} if gamma is None else {"gamma": gamma})
    truth = _draw(ranges, rng)
    par = made_up_par(spin_frequency=642.0, years=12)
    mock = photon_pulsar(rng, par=par, count=_PHOTONS, years=12, spin=Spectrum(**truth, **fixed), waves=20)
    spectrum = eg.smooth_broken_powerlaw(**_priors(ranges), **fixed)
    bases = {
        "Fourier": gp_signals.FourierBasisGP(spectrum, components=15, name="red_noise"),
        "time grid": time_grid_block(spectrum, nodes=31),
    }
    ptas = {label: _pta(mock, basis + eg.PhotonProfile(mock.template)) for label, basis in bases.items()}
    return ptas, _named(mock, red_noise=truth)


def orbital_noise(rng: np.random.Generator) -> Made:
    """Orbital period variations of up to seconds, put in through PINT's nonlinear orbit."""
    corner = -math.log10(_SPAN)
    ranges = {"log10_A": (-11.0, -8.5), "gamma": (2.0, 6.0), "log10_fc": (corner - 1, corner + 1)}
    truth = _draw(ranges, rng)
    noise = Spectrum(**truth, components=_COMPONENTS, Tspan=_SPAN)
    mock = photon_pulsar(rng, count=_PHOTONS, binary=True, orbit=noise, waves=20)
    block = eg.orbital_noise_block(_COMPONENTS, _SPAN, eg.smooth_broken_powerlaw(**_priors(ranges)))
    return _pta(mock, block + eg.PhotonProfile(mock.template)), _named(mock, opv=truth) | _timing(mock)


def outliers(rng: np.random.Generator) -> Made:
    """The errors are 0.6% of the period, so that many outliers can pass for measurements."""
    share = (0.0, 0.3)
    fraction = rng.uniform(*share)
    mock, truth = _radio(rng, outlier_fraction=fraction)
    model = _white(), _red(), eg.OutlierMixture(fraction=parameter.Uniform(*share))
    return _pta(mock, *model), truth | _named(mock, outlier={"fraction": fraction})


def hermite(rng: np.random.Generator, scope: str) -> Made:
    """Hermite noise of orders 2 to 4, from anywhere in their unit ball."""
    while np.linalg.norm(point := rng.uniform(-1, 1, 3)) > 1:
        pass
    alphas = dict(zip((2, 3, 4), point.tolist(), strict=True))
    mock, truth = _radio(rng, hermite=alphas, scope=scope)
    model = _white(), _red(), eg.HermiteNoise(tuple(alphas), scope)
    return _pta(mock, *model), truth | _named(mock, hermite_alpha=alphas)


def gaussian(rng: np.random.Generator, red: bool) -> Made:
    """Gaussian radio TOAs with red noise, which the model leaves out unless ``red``."""
    mock, truth = _radio(rng)
    return _pta(mock, _white(), *[_red()] * red), truth


def background(rng: np.random.Generator) -> Made:
    """A Hellings-Downs background in two radio and two gamma-ray pulsars, each sampled and compressed."""
    ranges, components = {"log10_A": (-14.5, -12.7)}, 5
    truth = _draw(ranges, rng)
    mocks = pulsar_array(
        rng,
        radio=2,
        gamma=2,
        common=Spectrum(**truth, components=components, Tspan=_SPAN),
        radio_options={"epochs": 50, "error": 2e-5},
        gamma_options={"count": _PHOTONS, "waves": 10},
    )
    smalls = []
    for mock in mocks:
        own = eg.PhotonProfile(mock.template) if mock.template else white_signals.MeasurementNoise(efac=1.0)
        smalls.append(eg.compress(_pta(mock, own), _SPAN, components, seed=int(rng.integers(2**32)), ess=100))
    spectrum = gp_priors.powerlaw(log10_A=parameter.Uniform(*ranges["log10_A"])("gw_log10_A"), gamma=13 / 3)
    model = eg.FourierData() + gp_signals.FourierBasisCommonGP(
        spectrum, utils.hd_orf(), components=components, Tspan=_SPAN, name="gw"
    )
    return eg.PTA([model(small) for small in smalls]), {"gw_log10_A": truth["log10_A"]}


PRESETS: dict[str, Experiment] = {
    "spin-noise": spin_noise,
    "spin-noise-13/3": partial(spin_noise, gamma=13 / 3),
    "opv": orbital_noise,
    "radio": partial(gaussian, red=True),
    "outliers": outliers,
    "hermite": partial(hermite, scope="total"),
    "hermite-equad": partial(hermite, scope="equad"),
    "background": background,
    "wrong": partial(gaussian, red=False),
}


def _radio(rng: np.random.Generator, **shape: Any) -> tuple[Mock, dict[str, float]]:
    red, own = _draw(_RED, rng), _draw(_WHITE, rng)
    white = White(own["efac"], 10 ** own["log10_tnequad"], **shape)
    noise = Spectrum(**red, components=_COMPONENTS, Tspan=_SPAN)
    mock = radio_pulsar(rng, error=2e-5, spin=noise, white=white)
    whites = {f"{mock.psr.name}_{name}": value for name, value in own.items()}
    return mock, whites | _named(mock, red_noise=red) | _timing(mock)


def _white() -> type:
    priors = _priors(_WHITE)
    return white_signals.MeasurementNoise(priors["efac"]) + white_signals.TNEquadNoise(
        priors["log10_tnequad"]
    )


def _red() -> type:
    spectrum = gp_priors.powerlaw(**_priors(_RED))
    return gp_signals.FourierBasisGP(spectrum, components=_COMPONENTS, Tspan=_SPAN, name="red_noise")


def _draw(ranges: Ranges, rng: np.random.Generator) -> Table:
    return {name: rng.uniform(*limits) for name, limits in ranges.items()}


def _priors(ranges: Ranges) -> Table:
    return {name: parameter.Uniform(*limits) for name, limits in ranges.items()}


def _pta(mock: Mock, *signals: type) -> EnterprisePTA:
    return eg.PTA([reduce(operator.add, signals, gp_signals.TimingModel())(mock.psr)])


def _named(mock: Mock, **signals: Mapping[Any, float]) -> dict[str, float]:
    return {
        f"{mock.psr.name}_{signal}_{key}": value
        for signal, own in signals.items()
        for key, value in own.items()
    }


def _timing(mock: Mock) -> dict[str, float]:
    """Under a flat prior, an offset ranks uniformly whatever its true value: here it is zero."""
    return _named(mock, timing=dict.fromkeys(mock.psr.fitpars[1:], 0.0))
