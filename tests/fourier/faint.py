"""Faint mock pulsars, and their exact posterior by plain Metropolis steps that share no code with the package."""

import re
from functools import cache
from itertools import islice

import numba
import numpy as np
from enterprise import constants
from enterprise.signals import gp_priors, gp_signals, parameter, utils
from pint.eventstats import hmw
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import block_diag

import enterprise_gamma as eg
from enterprise_gamma.simulation import Template, made_up_par, photon_pulsar

SPAN, COUNT = 10 * constants.yr, 10
TOP = 1e-11
"""Of the priors on amplitudes: uniform for the background, and log-uniform from 1e-18 for red noise."""
RHOS = (-8.0, -3.5)
"""The range of a free spectrum's log10_rho."""
KINDS = [
    (0.62, {}),
    (2.3, {"weight": 0.6, "width": 0.02}),
    (0.26, {"weight": 0.3, "width": 0.06}),
    (0.5, {"weight": 0.5, "width": 0.03, "peaks": 2}),
    (0.55, {"position": True}),
    (0.3, {"weight": 0.2, "width": 0.03}),
]
"""Roughly the H that a photon adds, and the options of ``mock``."""


@cache
def mock(seed, photons=100, weight=0.4, width=0.04, peaks=1, position=False, spin=None):
    """With F0 and F1 free, and perhaps the position. The seed also places it on the sky."""
    par = made_up_par(
        position=(137.5 * seed % 360, np.degrees(np.arcsin(1.8 * (0.381 * seed % 1 - 0.5) * (-1) ** seed)))
    )
    par = par if position else re.sub(r"^((RAJ|DECJ) .*) 1$", r"\1", par, flags=re.M)
    shares = np.array([[0.7], [0.45, 0.3]][peaks - 1])
    template = Template(shares, np.array([0.3, 0.7])[:peaks], np.full(peaks, width))
    return photon_pulsar(seed, par=par, count=photons, weight=weight, template=template, spin=spin)


def h_statistic(made):
    return hmw(made.psr.phases, made.psr.weights)


def survey(count):
    """The first mocks of a fixed sequence that have H from 30 to 300, in turn of each of the ``KINDS``."""

    def nth(n):
        rate, kind = KINDS[n % len(KINDS)]
        return mock(100 + n, int(35 * 8 ** (0.618 * n % 1) / rate), **kind)

    return list(islice((made for made in map(nth, range(1000)) if 30 <= h_statistic(made) <= 300), count))


def compressed(made, components=COUNT, **options):
    model = gp_signals.TimingModel() + eg.PhotonProfile(made.template)
    return eg.compress(eg.PTA([model(made.psr)]), SPAN, components, **({"seed": 1} | options))


def gaussian_of(small):
    """The same pulsar without its correction."""
    return eg.FourierPulsar(small.name, small.pos, small.Tspan, small.K, small.h, start=small.start)


def array_of(smalls, gamma=13 / 3, red=False, orf=None, free=False, kind=eg.PTA):
    """With the models of ``exact_draws``, except that a free spectrum's priors are all uniform in log10_rho."""
    basis, top = {"components": COUNT, "Tspan": SPAN}, np.log10(TOP)
    spectrum = utils.powerlaw(log10_A=parameter.LinearExp(-18, top)("gw_log10_A"), gamma=gamma)
    if free:
        spectrum = gp_priors.free_spectrum(log10_rho=parameter.Uniform(*RHOS, size=COUNT)("gw_log10_rho"))
    if orf:
        model = eg.FourierData() + gp_signals.FourierBasisCommonGP(spectrum, orf, name="gw", **basis)
    else:
        model = eg.FourierData() + gp_signals.FourierBasisGP(spectrum, name="gw", **basis)
    if red:
        own = utils.powerlaw(log10_A=parameter.Uniform(-18, top), gamma=parameter.Uniform(0, 7))
        model += gp_signals.FourierBasisGP(own, **basis)
    return kind([model(small) for small in smalls])


def limit_of(pta):
    """The 95% limit on a background that is the only signal, by quadrature."""
    grid = np.geomspace(1e-15, TOP, 400)
    logs = np.array([pta.get_lnlikelihood([value]) for value in np.log10(grid)])
    below = cumulative_trapezoid(np.exp(logs - logs.max()), grid, initial=0)
    return np.interp(0.95, below / below[-1], grid)


def exact_draws(mocks, sweeps, gamma=(13 / 3, 13 / 3), red=False, correlations=None, free=None, seed=0):
    """Draws of the background's log10_A and gamma, and then of each pulsar's red noise's, if it has any.

    Given a harmonic as ``free``, they are those of a free spectrum's log10_rho instead, with that one first.
    Its prior is uniform in rho, and those of the others in log10_rho.

    Each orthonormal column of a timing model has a flat prior within half a turn rms.
    """
    psrs, f = [made.psr for made in mocks], np.arange(1, COUNT + 1).repeat(2) / SPAN
    timing, waves = [], []
    for psr in psrs:
        frame = np.linalg.qr(psr.Mmat / np.linalg.norm(psr.Mmat, axis=0))[0]
        sines = np.sin(2 * np.pi * f * psr.toas[:, None] + np.tile([0, np.pi / 2], COUNT))
        timing.append(frame[:, 1:].T * np.sqrt(len(frame)))
        waves.append((sines - frame @ (frame.T @ sines)).T * psr.spin_frequency)
    root = np.linalg.cholesky(np.eye(len(psrs)) if correlations is None else correlations)
    common = [np.hstack([share * own for share, own in zip(row, waves, strict=True)]) for row in root.T]
    owners = [0] * len(psrs) + [*range(1, len(psrs) + 1)] * red
    flat = block_diag(*timing)
    columns = np.vstack([flat, *common, *[block_diag(*waves)] * red])
    columns[len(flat) :] *= 1 if free else np.sqrt(constants.yr**3 / (12 * np.pi**2 * SPAN))
    process = np.r_[np.full(len(flat), -1), np.repeat(owners, len(f))]
    harmonic = np.r_[np.ones(len(flat)), np.tile(np.rint(f * SPAN), len(owners))]
    edges = np.cumsum([0] + [len(psr.toas) for psr in psrs])
    touches = np.add.reduceat(np.abs(columns), edges[:-1], axis=1) > 0
    bounds = np.array([[(-18, np.log10(TOP)), gamma]] + [[(-18, np.log10(TOP)), (0, 7)]] * (len(psrs) * red))
    if free:
        process[len(flat) :], bounds = (
            (harmonic[len(flat) :] - free) % COUNT,
            np.array([[RHOS, (0, 0)]] * COUNT),
        )
    profiles = np.array(
        [[m.template.amplitudes, m.template.centres, np.log(m.template.widths)] for m in mocks]
    )
    phases, weights = (np.concatenate([getattr(psr, key) for psr in psrs]) for key in ("phases", "weights"))
    data = (own.astype(np.float32) for own in (phases, weights, columns))
    return _chain(*data, edges, touches, process, harmonic, bounds, profiles, sweeps, seed)[sweeps // 20 :]


def exact_limit(draws):
    """The 95% limit on the background's amplitude, and its error from 20 batches."""
    amplitudes = 10 ** draws[:, 0, 0].astype(float)
    limit = np.quantile(amplitudes, 0.95)
    spread = np.std([np.mean(part > limit) for part in np.array_split(amplitudes, 20)], ddof=1) / np.sqrt(20)
    return limit, np.diff(np.quantile(amplitudes, np.clip([0.95 - spread, 0.95 + spread], 0, 1)))[0] / 2


@numba.njit(fastmath=True, cache=True)
def _log_likelihood(phases, weights, profile, density):
    one, total = np.float32(1), 0.0
    density[:] = 1 - profile[0].sum()
    for k in range(profile.shape[1]):
        width = np.exp(profile[2, k])
        centre, height = np.float32(profile[1, k]), np.float32(profile[0, k] / width / np.sqrt(2 * np.pi))
        rate = np.float32(0.5 / width**2 / 64)
        for wrap in range(1 if width < 0.11 else -1, 2 if width < 0.11 else 4):
            for i in range(len(phases)):
                turns = phases[i] - centre
                y = min(rate * (turns - np.rint(turns) + np.float32(wrap - 1)) ** 2, np.float32(0.4))
                # exp(-64 y), in a form that is vectorised
                e = one - y * (one - y * (np.float32(0.5) - y * (np.float32(1 / 6) - y * np.float32(1 / 24))))
                density[i] += height * ((e**4) ** 4) ** 4
    for start in range(0, len(phases), 64):
        product, w, f = 1.0, weights[start : start + 64], density[start : start + 64]
        for i in range(len(w)):
            product *= one + w[i] * (f[i] - one)
        total += np.log(product + 1e-300)
    return total


@numba.njit(fastmath=True, cache=True)
def _chain(phases, weights, columns, edges, touches, process, harmonic, bounds, profiles, sweeps, seed):
    np.random.seed(seed)
    hyper, draws = bounds.sum(axis=2) / 2, np.empty((sweeps, len(bounds), 2))
    log_f = np.log(harmonic * constants.yr / SPAN)
    scales = np.where(process < 0, 1.0, 10 ** hyper[0, 0] * np.exp(-0.5 * hyper[:, 1][process] * log_f))
    x, now, trial, scratch = np.zeros(len(columns)), phases.copy(), phases.copy(), phases.copy()
    logs, new = np.full(len(profiles), -1e9), np.zeros(len(profiles))
    information = (columns**2).sum(axis=1) * 50

    def attempt(wanted, ratio, profiles):
        for p in range(len(profiles)):
            a, b = edges[p], edges[p + 1]
            new[p] = logs[p]
            if wanted[p]:
                new[p] = _log_likelihood(trial[a:b], weights[a:b], profiles[p], scratch[a:b])
                ratio += new[p] - logs[p]
        taken = ratio > np.log(np.random.random())
        for p in range(len(profiles)):
            logs[p] = new[p] if taken else logs[p]
            source, target = (trial, now) if taken else (now, trial)
            for i in range(edges[p], edges[p + 1] if wanted[p] else 0):
                target[np.uint64(i)] = source[np.uint64(i)]
        return taken

    def shift(j, step):
        for p in range(len(profiles)):
            for i in range(edges[p], edges[p + 1] if touches[j, p] else 0):
                trial[np.uint64(i)] -= np.float32(step) * columns[j, np.uint64(i)]

    alone = np.eye(len(profiles)) > 0
    for sweep in range(sweeps):
        if sweep % 1000 == 0:  # Clear the rounding errors.
            now[:] = phases - (x * scales).astype(np.float32) @ columns
            trial[:] = now
        for p in range(len(profiles)):
            for row, size in enumerate((0.3, 0.03, 0.5)):
                own, k = profiles[p], np.random.randint(profiles.shape[2])
                old = own[row, k]
                own[row, k] += size * np.random.normal() * 3 * 0.1 ** np.random.random()
                inside = own[0, k] > 0 and own[0].sum() < 1 and np.log(0.001) < own[2, k] < np.log(0.5)
                if not (inside and attempt(alone[p], 0.0, profiles)):
                    own[row, k] = old
        for j in range(len(columns)):
            if np.random.random() * harmonic[j] < 3:
                prior = 1.0 if process[j] >= 0 else 0.0
                size = 6 * 0.1 ** np.random.random() / np.sqrt(information[j] * scales[j] ** 2 + prior)
                y = x[j] + size * np.random.normal()
                if prior or abs(y) < 0.5:
                    shift(j, (y - x[j]) * scales[j])
                    x[j] = y if attempt(touches[j], prior * (x[j] ** 2 - y**2) / 2, profiles) else x[j]
        for n in range(-1, len(bounds)):  # A spectrum moves, and its lowest frequencies stay as they are.
            s, held, size = max(n, 0), np.random.randint(5), np.random.normal()
            amplitude, gamma = hyper[s]
            amplitude += size * (0.25 if np.random.random() < (0.5 if s else 0.9) else 3.0)
            if bounds[s, 1, 1] > bounds[s, 1, 0] and np.random.random() < 0.5:
                gamma, amplitude = gamma + size, hyper[s, 0] - size * 0.5 * np.random.random()
            if not (
                bounds[s, 0, 0] < amplitude < bounds[s, 0, 1] and bounds[s, 1, 0] <= gamma <= bounds[s, 1, 1]
            ):
                continue
            y, widths, wanted = x.copy(), scales.copy(), np.zeros(len(profiles), np.bool_)
            ratio = 0.0 if s else np.log(10) * (amplitude - hyper[0, 0])
            for j in range(len(columns)):
                if process[j] == s:
                    widths[j] = np.exp(np.log(10) * amplitude - 0.5 * gamma * log_f[j])
                    if harmonic[j] <= held:
                        y[j] *= scales[j] / widths[j]
                        ratio += np.log(scales[j] / widths[j]) + (x[j] ** 2 - y[j] ** 2) / 2
                    else:
                        shift(j, x[j] * (widths[j] - scales[j]))
                        for p in range(len(profiles)):
                            wanted[p] |= touches[j, p]
            if attempt(wanted, ratio, profiles):
                x[:], scales[:], hyper[s, 0], hyper[s, 1] = y, widths, amplitude, gamma
        draws[sweep] = hyper
    return draws
