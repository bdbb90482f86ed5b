"""The export of a free spectrum, as ceffyl itself reads it."""

import numpy as np
import pytest
from ceffyl import Ceffyl
from enterprise.signals import parameter
from scipy.special import softmax

import enterprise_gamma as eg
from enterprise_gamma.results.ceffyl import _density
from tests.fourier.mocks import T, array, common
from tests.fourier.quadrature import QUIET, smalls


def test_ceffyl_recovers_the_power_law(tmp_path):
    psrs = smalls(8, -14.2)
    run = eg.sample(array(common(None, psd="spectrum"), smalls=psrs), tmp_path / "run", 3000, seed=1, **QUIET)
    refit = Ceffyl.ceffyl(str(run.to_ceffyl(tmp_path / "kde")))
    np.testing.assert_allclose(refit.freqs, np.arange(1, 4) / T)
    level = parameter.Uniform(-16, -13)("log10_A")
    refit.add_signals([Ceffyl.signal(3, params=[level], const_params={"gamma": 13 / 3})])
    pta, grid = array(common(None, gamma_val=13 / 3), smalls=psrs), np.linspace(-14.8, -13.6, 300)
    moments = []
    for function in (refit.ln_likelihood, pta.get_lnlikelihood):
        weights = softmax([function(np.array([value])) for value in grid])
        moments.append((weights @ grid, np.sqrt(np.cov(grid, aweights=weights, ddof=0))))
    assert moments[0] == pytest.approx(moments[1], abs=0.2 * moments[1][1])

    run.to_ceffyl(tmp_path / "kde")
    (tmp_path / "kde" / "source.txt").unlink()
    with pytest.raises(eg.InputError, match="another spectrum's"):
        run.to_ceffyl(tmp_path / "kde")


def test_a_thin_plain_has_no_holes_and_an_empty_one_is_not_filled():
    rng = np.random.default_rng(0)
    peak = rng.normal(-6.5, 0.1, 2000)
    grid, density, _ = _density(np.r_[peak, rng.uniform(-9, -6.5, 20)], (-9, -4))
    ratios = density[grid < -7] / (0.01 / 2.5)
    assert ratios.min() > 0.2 and ratios.max() < 10 and density[grid > -5.8].max() < 1e-12
    assert _density(peak, (-9, -4))[1][grid < -7.2].max() < 1e-12


def test_what_ceffyl_would_misread_is_refused(tmp_path):
    for name, signal, words in (
        ("law", common(None), "no single free spectrum"),
        ("limit", common(None, psd="spectrum", prior="uniform"), "log-uniform"),
    ):
        run = eg.sample(array(signal), tmp_path / name, 20, seed=1, **QUIET)
        with pytest.raises(eg.RunError, match=words):
            run.to_ceffyl(tmp_path / "kde")
