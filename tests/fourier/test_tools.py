"""The usual tools of an array analysis, on compressed pulsars."""

import numpy as np
import pytest
from enterprise_extensions import hypermodel, model_utils
from la_forge.core import HyperModelCore
from scipy.special import logsumexp

from enterprise_gamma.compat import extensions
from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood

from .mocks import array, common


def test_the_hypermodels_bayes_factor_against_quadrature(tmp_path):
    extensions.install()
    options = {"logmin": -15.5, "logmax": -13.5, "gamma_val": 13 / 3}
    ptas = {
        n: array(common(orf, **options), lnlikelihood=ArrayLikelihood) for n, orf in enumerate([None, "hd"])
    }
    grid = np.linspace(-15.5, -13.5, 200)
    evidences = [logsumexp([pta.get_lnlikelihood([x]) for x in grid]) for pta in ptas.values()]
    model = hypermodel.HyperModel(ptas)
    np.random.seed(0)
    sampler = model.setup_sampler(outdir=str(tmp_path))
    sampler.stream, sampler.verbose = np.random.default_rng(0), False
    sampler.sample(model.initial_sample(), 8000, thin=4)
    core = HyperModelCore(label="hd", chaindir=str(tmp_path))
    factor, error = model_utils.odds_ratio(core.get_param("nmodel"))
    assert error < 0.15 * factor
    assert factor == pytest.approx(np.exp(evidences[1] - evidences[0]), abs=4 * error)
    assert core.model_core(1).params[0] == "gw_log10_A"
