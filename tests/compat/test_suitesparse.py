import warnings

import numpy as np
import pytest
from enterprise.signals import signal_base

from enterprise_gamma import ResultWarning
from enterprise_gamma.compat import suitesparse
from tests.fourier import mocks


def array(orf="hd", **options):
    return mocks.build(mocks.noise() + mocks.common(orf), mocks.standard()[0], **options)


@pytest.fixture(autouse=True)
def unsaid():
    suitesparse._report_cholmod.cache_clear()


def test_a_broken_cholmod_is_reported_once_with_a_cure_that_works(monkeypatch):
    def broken(matrix):
        raise signal_base.CholmodError("invalid input")

    x = np.array([4.0, -14.0])
    right = array().get_lnlikelihood(x)
    monkeypatch.setattr(signal_base, "cholesky", broken)
    with pytest.warns(
        ResultWarning, match="SuiteSparse.*invalid input.*LogLikelihoodDenseCholesky"
    ) as caught:
        assert [pta.get_lnlikelihood(x) for pta in (array(), array()) * 2] == [-np.inf] * 4
    assert sum(warning.category is ResultWarning for warning in caught) == 1
    assert array(lnlikelihood=signal_base.LogLikelihoodDenseCholesky).get_lnlikelihood(x) == pytest.approx(
        right
    )


def test_wrong_answers_count_as_a_fault(monkeypatch):
    assert suitesparse.cholmod_fault(signal_base) is None
    stock = signal_base.cholesky

    class Stuck:
        def __init__(self, matrix):
            self.factor = stock(matrix)
            self.logdet, self.cholesky_inplace = self.factor.logdet, lambda matrix: None

        def __call__(self, vector):
            return self.factor(vector)

    monkeypatch.setattr(signal_base, "cholesky", Stuck)
    assert suitesparse.cholmod_fault(signal_base) == "a wrong answer"


def test_a_point_that_has_no_likelihood_is_not_blamed_on_cholmod():
    pta = array("param_monopole")
    values = {name: -16.0 if "log10_A" in name else 4.0 for name in pta.param_names}  # A correlation of 4.
    with warnings.catch_warnings(action="error", category=ResultWarning):
        assert not np.isfinite(pta.get_lnlikelihood(values))
    assert pta._lnlike._cholmod_tried
