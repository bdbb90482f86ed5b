"""Small arrays that hold a stock continuous wave, and its posterior by brute force on the TOAs."""

from functools import partial
from types import SimpleNamespace

import erfa
import numpy as np
from enterprise import constants
from enterprise.signals import gp_signals, parameter, utils
from enterprise_extensions import deterministic
from scipy.special import logsumexp

import enterprise_gamma as eg
from enterprise_gamma.simulation.pars import made_up_par
from tests.fourier import mocks

PHOTON_START = 54700 * 86400.0

SOURCE = {
    "cos_gwtheta": 0.3,
    "gwphi": 2.0,
    "cos_inc": 0.5,
    "log10_mc": 9.5,
    "log10_fgw": -7.9,
    "log10_h": -14.0,
    "phase0": 1.0,
    "psi": 0.6,
}
BOUNDS = {
    "cos_gwtheta": (-1, 1),
    "gwphi": (0, 2 * np.pi),
    "cos_inc": (-1, 1),
    "log10_mc": (8.5, 10),
    "log10_fgw": (-8.1, -7.7),
    "log10_h": (-15.5, -13.3),
    "phase0": (0, 2 * np.pi),
    "psi": (0, np.pi),
}
NAMES = {key: f"cw_{key}" for key in BOUNDS} | {"cos_gwtheta": "cw_costheta", "gwphi": "cw_phi"}


def delay(psr, toas=None, pulsar_terms=False, **source):
    """By the stock function."""
    times = np.array(psr.toas if toas is None else toas)
    options = {"psrTerm": pulsar_terms, "phase_approx": True, "p_phase": 0.7, "p_dist": 0.0}
    return deterministic.cw_delay(times, psr.pos, psr.pdist, **(options | SOURCE | source))


def pulsars(count, toas=80, **source):
    """With white noise and any wave."""
    psrs = [mocks.mock_pulsar(index, toas) for index in range(count)]
    for index, psr in enumerate(psrs):
        psr.pdist = (0.5 + 0.3 * index, 0.2)
        psr.residuals += delay(psr, **source) if source else 0
    return psrs


def compressed(psrs, delays=True):
    return [
        eg.compress(mocks.build(mocks.noise(), [psr]), mocks.T, mocks.HELD, delays=delays) for psr in psrs
    ]


def wave(pulsar_terms=False, bounds=BOUNDS, **changes):
    """As cw_block_circ, with narrower priors."""
    priors = {key: parameter.Uniform(*ends)(NAMES[key]) for key, ends in bounds.items()}
    own = {"p_phase": parameter.Uniform(0, np.pi), "p_dist": parameter.Normal(0, 1)} if pulsar_terms else {}
    function = deterministic.cw_delay(**({"psrTerm": True, "phase_approx": True} | priors | own | changes))
    return deterministic.CWSignal(function, psrTerm=pulsar_terms)


def brute_force(psrs, covariances, pulsar_terms, count, rng):
    """Draws of the prior by name, and their ln likelihood ratios, with each pulsar's own parameters summed out."""
    draws = {key: rng.uniform(*ends, count) for key, ends in BOUNDS.items()}
    logs = np.concatenate(
        [
            sum(
                _log_ratios(
                    psr, covariance, {key: own[part] for key, own in draws.items()}, pulsar_terms, rng
                )
                for psr, covariance in zip(psrs, covariances, strict=True)
            )
            for part in np.array_split(np.arange(count), -(-count // 5000))
        ]
    )
    return {NAMES[key]: own for key, own in draws.items()}, logs


def _log_ratios(psr, covariance, s, pulsar_terms, rng):
    """Ellis et al. (2012), with one draw of the distance and a sum over the phase."""
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    whiten = np.linalg.svd(root @ psr.Mmat)[0][:, psr.Mmat.shape[1] :].T @ root
    cosine, sine, phi = s["cos_gwtheta"], np.sqrt(1 - s["cos_gwtheta"] ** 2), s["gwphi"]
    m = np.array([np.sin(phi), -np.cos(phi), 0 * phi]).T @ psr.pos
    n = np.array([-cosine * np.cos(phi), -cosine * np.sin(phi), sine]).T @ psr.pos
    lag = 1 - np.array([sine * np.cos(phi), sine * np.sin(phi), cosine]).T @ psr.pos
    plus, cross, turn = (m**2 - n**2) / 2 / lag, m * n / lag, 2 * s["psi"]
    a = (1 + s["cos_inc"] ** 2) * (plus * np.cos(turn) - cross * np.sin(turn))
    b = 2 * s["cos_inc"] * (plus * np.sin(turn) + cross * np.cos(turn))
    omega = np.pi * 10 ** s["log10_fgw"]

    def term(own, shift=0.0):
        phases = (s["phase0"] + shift)[:, None] + 2 * own[:, None] * psr.toas
        size = 10 ** s["log10_h"] / (2 * omega) * (omega / own) ** (1 / 3)
        return ((size * a)[:, None] * np.sin(phases) + (size * b)[:, None] * np.cos(phases)) @ whiten.T

    data = whiten @ psr.residuals
    left = data + term(omega)
    value = (data @ data - np.sum(left**2, axis=1)) / 2
    if not pulsar_terms:
        return value
    distance = rng.normal(*psr.pdist, len(omega)).clip(0) * constants.kpc / constants.c
    mass = 10 ** s["log10_mc"] * constants.Tsun
    slower = omega * (1 + 256 / 5 * mass ** (5 / 3) * omega ** (8 / 3) * distance * lag) ** (-3 / 8)
    pair = np.stack([term(slower), term(slower, np.pi / 2)], axis=1)
    angles = np.arange(32) * np.pi / 16
    circle = np.array([np.cos(angles), np.sin(angles)])
    gains = (pair @ left[..., None])[..., 0] @ circle - np.sum(
        circle * (pair @ pair.swapaxes(1, 2) @ circle), 1
    ) / 2
    return value + logsumexp(gains, axis=1) - np.log(32)


def amplitude_limit(amplitudes, weights, psr, sky, frequency, rng):
    """The 95% limit on h, from weighted draws of one pulsar's amplitude (s) under a uniform prior on that."""
    plus, cross, _ = utils.create_gw_antenna_pattern(psr.pos, np.arccos(sky[0]), sky[1])
    cosine, turn = rng.uniform(-1, 1, (200, len(weights))), rng.uniform(0, 2 * np.pi, (200, len(weights)))
    response = np.hypot(plus, cross) * np.hypot((1 + cosine**2) * np.cos(turn), 2 * cosine * np.sin(turn))
    strains = 2 * np.pi * frequency * amplitudes / response
    return np.quantile(strains, 0.95, weights=weights / response * (strains < 1e-11), method="inverted_cdf")


def photon_array(seed, count, years, source, photons=3000):
    """Compressed gamma-ray pulsars, over the sky, whose photons are delayed by the Earth term of a wave."""
    rng, smalls = np.random.default_rng(seed), []
    for _ in range(count):
        ra, dec = rng.uniform(0, 2 * np.pi), np.arcsin(rng.uniform(-1, 1))
        place = SimpleNamespace(pos=erfa.s2c(ra, dec), pdist=(1.0, 0.2))
        par = made_up_par(position=np.degrees([ra, dec]), years=years)
        spin = partial(delay, place, tref=PHOTON_START, **source)
        mock = eg.simulation.photon_pulsar(rng, par=par, count=photons, years=years, spin=spin)
        pta = eg.PTA([(gp_signals.TimingModel() + eg.PhotonProfile(mock.template))(mock.psr)])
        smalls.append(eg.compress(pta, years * constants.yr, 10, seed=seed, ess=50, delays=True))
    return smalls
