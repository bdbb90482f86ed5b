"""Dropout factors, against the evidences of the models that they compare."""

import numpy as np
import pytest
from enterprise.signals import gp_signals, utils

import enterprise_gamma as eg
from enterprise_gamma.fourier.array.cross import QuickLikelihood
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.fourier.statistics.draws import array_job

from ..mocks import T, prior_draws
from ..quadrature import QUIET, log_evidence, model, smalls, spectrum


@pytest.mark.parametrize(("orf", "level"), [("curn", -14.3), ("curn", -13.6), ("hd", -14.3)])
def test_factors_agree_with_quadrature(orf, level, tmp_path):
    psrs = smalls(3, level)
    pta = model(orf, psrs)
    found = eg.dropout(pta, eg.sample(pta, tmp_path, 600, seed=1, **QUIET), **QUIET)
    truth = log_evidence(pta) - np.array([log_evidence(model(orf, psrs, alone=[p])) for p in range(3)])
    assert list(found.factors) == pta.pulsars and not found.problems and found.log_errors.max() < 0.15
    np.testing.assert_array_less(abs(found.log_factors - truth), 4 * np.hypot(found.log_errors, 0.01))
    assert len(found.plot().axes[0].get_xticklabels()) == 3 and pta.pulsars[0] in repr(found)


def test_a_pulsars_cross_term_is_what_its_correlations_add():
    psrs = smalls(5)
    pta = model("hd", psrs)
    likelihood = QuickLikelihood(Solver(array_job(pta).model))
    for x in prior_draws(pta, 3):
        found = likelihood.own_cross_terms(x)
        truth = [pta.get_lnlikelihood(x) - model("hd", psrs, alone=[p]).get_lnlikelihood(x) for p in range(5)]
        np.testing.assert_allclose(found, truth, atol=1e-6)


def test_the_quick_likelihood_of_a_large_array_is_the_solvers():
    signals = eg.FourierData() + gp_signals.FourierBasisGP(spectrum(), components=6, Tspan=T)
    for name, orf in (("gw", utils.hd_orf()), ("clock", utils.monopole_orf())):
        signals += gp_signals.FourierBasisCommonGP(spectrum(name), orf, components=6, Tspan=T, name=name)
    pta = eg.PTA([signals(psr) for psr in smalls(27)])
    quick = QuickLikelihood(Solver(array_job(pta).model))
    for x in prior_draws(pta, 3):
        assert quick(x) == pytest.approx(pta.get_lnlikelihood(x), abs=1e-5)


def test_it_refuses_a_run_of_another_model(tmp_path):
    run = eg.sample(model("curn", red=False), tmp_path, 20, seed=1, **QUIET)
    with pytest.raises(eg.RunError, match="not a run of this model"):
        eg.dropout(model("hd", red=False), run)
    with pytest.raises(eg.ModelError, match="no common process"):
        eg.dropout(model(None), run)
    with pytest.raises(eg.InputError, match=r"eg\.load"):
        eg.dropout(model("curn", red=False), str(tmp_path))
