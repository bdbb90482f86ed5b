"""Mock pulsars with several timing solutions, and the weights of those by quadrature."""

import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from enterprise import constants
from enterprise.signals import gp_priors, gp_signals, parameter, utils
from scipy.special import logsumexp, softmax

import enterprise_gamma as eg
from enterprise_gamma.data.events.ft1 import FERMI_MJDREF, Events
from enterprise_gamma.simulation import Template, made_up_par, photon_pulsar
from tests.photons.solutions.quadrature import Plain

START, DAYS = 54700, 3650
TWINS = Template([0.41, 0.39], [0.25, 0.75], [0.02, 0.02])
UNLIKE = Template([0.45, 0.3], [0.2, 0.58], [0.02, 0.035])
SINGLE = Template([0.8], [0.4], [0.03])


class Case(NamedTuple):
    """``shares`` takes a run to the share of its draws in each of the classes that ``truth`` weighs."""

    pta: eg.PTA
    truth: Callable
    shares: Callable


def pulsar(seed, template, lines="", free=(), spells=((0, DAYS, 600),), **options):
    """Each spell has a first and a last day, and a count of photons."""
    rng = np.random.default_rng(seed)
    days = np.sort(np.concatenate([rng.uniform(*spell) for spell in spells]))
    met = (float(START - FERMI_MJDREF) + days) * 86400
    events = Events(
        met, FERMI_MJDREF, "GEOCENTRIC", rng.beta(1.4, 0.6, len(met)), rng.uniform(1e2, 1e4, len(met))
    )
    par = re.sub(rf"(?m)^(?!(?:{'|'.join(free)}) )(.*) 1$", r"\1", made_up_par()) + lines
    return photon_pulsar(seed, par=par, like=events, template=template, **options).psr


def days_of(psr):
    return psr.toas / 86400 - START


def by_slips(psr, template, stretches, choices, signals=None, periodic=False, basis=None, priors=(np.inf,)):
    """The classes are the slips that add one of the ``choices`` to the phases of the ``stretches``.

    ``priors`` are the variances of the coefficients at each of some equally likely noise levels.
    """
    levels, choices = [Plain(psr, template, basis, own) for own in priors], np.array([*choices], float)
    plain = levels[0]
    masks, rest = np.array(stretches, float), ~np.any(stretches, axis=0)
    means = (masks / masks.sum(axis=1, keepdims=True) - rest / rest.sum()) @ plain.design

    def truth():
        return softmax([logsumexp([own.log_mass(turns) for own in levels]) for turns in choices @ masks])

    def shares(run):
        names = [f"{psr.name}_timing_{name}" for name in psr.fitpars[1:]]
        names += [f"{psr.name}_red_noise_coefficients_{k}" for k in range(plain.size - len(names))]
        gaps = -(np.array([run.posterior[name].ravel() for name in names]).T @ means.T)[:, None] - choices
        nearest = np.abs(gaps - periodic * np.rint(gaps)).sum(axis=2).argmin(axis=1)
        return np.bincount(nearest, minlength=len(choices)) / len(nearest)

    pta = eg.PTA([((signals or eg.TimingModel()) + eg.PhotonProfile(template))(psr)])
    return Case(pta, truth, shares)


def glitches(seed, days=(3400,), template=TWINS, terms=("GLPH",), **options):
    lines = "".join(f"GLEP_{n} {START + day}\n" for n, day in enumerate(days, 1))
    lines += "".join(f"{term}_{n + 1} 0 1\n" for n in range(len(days)) for term in terms)
    psr = pulsar(seed, template, lines, **options)
    stretches = [(days_of(psr) > a) & (days_of(psr) < b) for a, b in itertools.pairwise([*days, np.inf])]
    return by_slips(psr, template, stretches, itertools.product((0, 0.5), repeat=len(days)), periodic=True)


def three_peaks(seed):
    template = Template([0.28, 0.27, 0.26], [0.1, 0.1 + 1 / 3, 0.1 + 2 / 3], [0.015] * 3)
    psr = pulsar(seed, template, f"JUMP MJD {START + 1000} {START + 1300} 0 1\n", ["F0", "F1"])
    return by_slips(psr, template, [abs(days_of(psr) - 1150) < 150], [[0], [1 / 3], [2 / 3]], periodic=True)


def held_step(seed, sigma=0.6):
    """Under a Gaussian prior whole turns are solutions of their own."""
    psr = pulsar(seed, TWINS, f"GLEP_1 {START + 3400}\nGLPH_1 0 1\n")
    timing = eg.TimingModel({"GLPH_1": (0.0, sigma)})
    choices = np.arange(-5, 6)[:, None] / 2
    return by_slips(psr, TWINS, [days_of(psr) > 3400], choices, timing, priors=[sigma**2])


def faint_step(seed, count=5, jump=False, template=UNLIKE):
    """So few photons follow the step that it may lie anywhere. The classes are tenths of a turn."""
    lines = f"JUMP MJD {START + 3600} 60000 0 1\n" if jump else f"GLEP_1 {START + 3600}\nGLPH_1 0 1\n"
    psr = pulsar(seed, template, lines, spells=[(0, 3590, 500), (3610, DAYS, count)])
    plain = Plain(psr, template)

    def shares(run):
        turns = -plain.design[-1, 0] * run.posterior[f"{psr.name}_timing_{psr.fitpars[1]}"].ravel()
        return np.histogram((turns + 0.05) % 1, 10, (0, 1))[0] / len(turns)

    pta = eg.PTA([(eg.TimingModel() + eg.PhotonProfile(template))(psr)])
    return Case(pta, lambda: plain.grid(np.arange(-0.049, 0.95, 0.002)).reshape(10, -1).sum(axis=1), shares)


def gap(seed, template=SINGLE, days=20, free=("F0",), most=5):
    """Two short spells, ten years apart."""
    psr = pulsar(seed, template, free=free, spells=[(0, days, 350), (DAYS - days, DAYS, 150)])
    peaks = len(template.centres)
    return by_slips(psr, template, [days_of(psr) > 1000], np.arange(-most, most + 1)[:, None] / peaks)


def comb(seed):
    """Five evenly spaced spells, so that F0 can add a turn across every gap at once, but not across one."""
    psr = pulsar(seed, SINGLE, free=["F0"], spells=[(900 * n, 900 * n + 5, 100) for n in range(5)])
    stretches = [np.rint(days_of(psr) / 900) == n for n in range(1, 5)]
    return by_slips(psr, SINGLE, stretches, np.outer(np.arange(-10, 11), np.arange(1, 5)))


def noisy_gap(seed, log10_A=(-10.2, -10.2), template=SINGLE, components=8, slip=0.0, most=5):
    """Timing noise, of a known amplitude or one in this range, can lose a turn in a gap of five years.

    The true phase gains ``slip`` turns there.
    """
    span, spells = 10 * constants.yr, [(0, 900, 400), (2750, DAYS, 300)]
    psr = pulsar(
        seed, template, free=["F0"], spells=spells, spin=lambda t: (t > (START + 1800) * 86400) * slip / 300
    )
    amplitude = parameter.Uniform(*log10_A) if np.ptp(log10_A) else parameter.Constant(log10_A[0])
    spectrum = gp_priors.powerlaw(log10_A=amplitude, gamma=3.0)
    signals = eg.TimingModel() + gp_signals.FourierBasisGP(spectrum, components=components, Tspan=span)
    basis, frequencies = utils.createfourierdesignmatrix_red(psr.toas, components, Tspan=span)
    edges = np.linspace(*log10_A, 2 + int(np.ptp(log10_A) / 0.05))
    levels = [gp_priors.powerlaw(frequencies, log10_A=own, gamma=3.0) for own in (edges[1:] + edges[:-1]) / 2]
    choices, priors = (
        np.arange(-most, most + 1)[:, None] / len(template.centres),
        np.insert(levels, 0, np.inf, 1),
    )
    return by_slips(psr, template, [days_of(psr) > 1000], choices, signals, basis=basis, priors=priors)
