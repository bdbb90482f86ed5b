import numpy as np
import pytest
from enterprise.signals import gp_signals, parameter, utils

from enterprise_gamma.compat import cliques
from enterprise_gamma.fourier.likelihood import ArrayLikelihood
from tests.fourier.mocks import T, build, common, noise, standard


def test_a_dense_prior_beside_hellings_downs():
    cliques.install()
    prior = parameter.Function(
        lambda labels, log10_s=0: 10 ** (2 * log10_s) * (np.eye(labels.size) + 0.5),
        log10_s=parameter.Uniform(-8, -6),
    )
    dense = gp_signals.BasisGP(prior, utils.createfourierdesignmatrix_red(nmodes=2, Tspan=T), name="dense")
    pta = build(noise() + dense + common(), standard()[0])
    x = np.array([-7.0, -6.5, -7.2, -6.8, 4.0, -14.0])
    expected = pta.get_lnlikelihood(x, phiinv_method="sparse")
    assert pta.get_lnlikelihood(x) == pytest.approx(expected, rel=0, abs=1e-6)
    assert ArrayLikelihood(pta)(x) == pytest.approx(expected, rel=0, abs=1e-6)


def test_overlapping_blocks_merge_and_the_rest_stay_out():
    cliques.install()
    matrix = utils.KernelMatrix(np.eye(6))
    for block in ([0, 1], [2, 3], [1, 2, 4]):
        matrix = matrix.add(np.ones((len(block),) * 2), np.array(block))
    assert matrix._cliques.tolist() == [1, 1, 1, 1, 1, -1]
