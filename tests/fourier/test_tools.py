"""The usual tools of an array analysis, on compressed pulsars."""

import numpy as np
import pytest
from enterprise.signals import gp_signals, white_signals
from enterprise_extensions import hypermodel, model_utils
from la_forge.core import HyperModelCore
from scipy.special import logsumexp

from enterprise_gamma.compat import extensions
from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood
from enterprise_gamma.fourier.compression.compress import compress

from .mocks import HELD, T, array, build, common, compressed, noise, red, standard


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


def test_a_hypermodel_must_hold_the_same_compressions_throughout():
    extensions.install()
    psrs, smalls = standard()
    louder = compress(
        build(gp_signals.TimingModel() + white_signals.MeasurementNoise(2.0), psrs[:1]), T, HELD
    )
    first = array(red())
    for second in (
        array(red(), smalls=[louder, *smalls[1:]]),
        array(red(), smalls=smalls[1:]),
        build(noise() + red(), psrs),
    ):
        with pytest.raises(ModelError, match="one compression of J0000"):
            hypermodel.HyperModel({0: first, 1: second})
    again = array(red() + common(), smalls=compressed(psrs)[::-1])
    assert hypermodel.HyperModel({0: first, 1: again}).num_models == 2
