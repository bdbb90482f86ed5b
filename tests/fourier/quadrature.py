"""Small arrays whose evidences can be summed over their priors."""

from functools import cache

import numpy as np
from enterprise.signals import gp_signals, parameter, utils
from scipy.special import logsumexp
from scipy.stats import qmc

import enterprise_gamma as eg
from enterprise_gamma.fourier.array.parameters import Parameters

from .mocks import HELD, T, compressed, mock_array

QUIET = {"progress": False, "workers": 1}


@cache
def smalls(count=3, log10_A=-14.3, seed=0):
    return compressed(mock_array(count, log10_A, seed, scatter=0.8))


def spectrum(name=None):
    amplitude = parameter.Uniform(-16, -13)
    return utils.powerlaw(log10_A=amplitude(name) if name else amplitude, gamma=13 / 3)


def model(orf, psrs=None, red=True, alone=()):
    """Red noise, held low unless ``red``, and a common process that is "hd", "curn" or None.

    Pulsars that are ``alone`` get the next lesser of those.
    """
    options, shared = {"components": 3, "Tspan": T, "name": "gw"}, spectrum("gw_log10_A")
    own = spectrum() if red else utils.powerlaw(log10_A=-16, gamma=13 / 3)
    base = eg.FourierData() + gp_signals.FourierBasisGP(own, components=HELD, Tspan=T)
    kinds = {
        None: base,
        "curn": base + gp_signals.FourierBasisGP(shared, **options),
        "hd": base + gp_signals.FourierBasisCommonGP(shared, utils.hd_orf(), **options),
    }
    lesser = {"hd": "curn", "curn": None}
    return eg.PTA([kinds[lesser[orf] if p in alone else orf](psr) for p, psr in enumerate(psrs or smalls())])


def log_evidence(pta, power=13):
    """Over Sobol points of uniform priors."""
    low, high = (Parameters(pta).defaults(key) for key in ("pmin", "pmax"))
    points = qmc.scale(qmc.Sobol(low.size, seed=0).random_base2(power), low, high)
    return logsumexp([pta.get_lnlikelihood(x) for x in points]) - np.log(len(points))
