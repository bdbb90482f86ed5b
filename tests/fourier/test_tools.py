"""The usual tools of an array analysis, on compressed pulsars."""

import numpy as np
import pytest
from enterprise_extensions import hypermodel, model_utils
from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic
from la_forge.core import HyperModelCore
from scipy.special import logsumexp

from enterprise_gamma.compat import extensions
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood
from enterprise_gamma.fourier.statistics.correlations import plot_correlations

from .mocks import array, common, compressed, mock_array, red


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


def test_the_figure_shows_the_optimal_statistic():
    smalls = compressed(mock_array(6))
    pta, params = array(common(None, gamma_val=4.0), smalls=smalls), {"gw_log10_A": -14.5}
    angles, powers, errors, amplitude, _ = OptimalStatistic(smalls, pta=pta, gamma_common=4.0).compute_os(
        params
    )
    axes = plot_correlations(pta, params, bins=99).axes[0]
    order = np.argsort(angles)
    np.testing.assert_allclose(axes.containers[0][0].get_xydata(), np.c_[np.degrees(angles), powers][order])
    assert axes.lines[1].get_ydata()[-1] / amplitude == pytest.approx(0.25)
    point = plot_correlations(pta, params, bins=1).axes[0].containers[0][0].get_ydata()
    np.testing.assert_allclose(np.array(point, dtype=float), np.average(powers, weights=errors**-2))


def test_the_figure_refuses_what_would_mislead():
    with pytest.raises(ModelError, match="orf=None"):
        plot_correlations(array(common()), [4.0, -14.0])
    with pytest.raises(ModelError, match='named "gw"'):
        plot_correlations(array(red()), np.tile([4.0, -14.0], 4))
    with pytest.raises(InputError, match="gw_gamma is missing"):
        plot_correlations(array(common(None)), {"gw_log10_A": -14.0})
