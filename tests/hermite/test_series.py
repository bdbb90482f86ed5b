import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_simpson
from scipy.special import eval_hermite, factorial
from scipy.stats import norm

from enterprise_gamma.errors import InputError
from enterprise_gamma.hermite.series import Hermite, checked_orders

X = np.linspace(-14, 14, 8001)


@given(st.dictionaries(st.integers(1, 12), st.floats(-0.5, 0.5), min_size=1, max_size=3))
def test_against_the_papers_form_and_its_integral(alphas):
    density = Hermite(list(alphas), np.array(list(alphas.values())))
    terms = alphas | {0: np.sqrt(1 - sum(alpha**2 for alpha in alphas.values()))}
    bracket = sum(
        a * eval_hermite(n, X / np.sqrt(2)) / np.sqrt(2**n * factorial(n)) for n, a in terms.items()
    )
    expected = np.exp(-(X**2) / 2) * bracket**2 / np.sqrt(2 * np.pi)
    np.testing.assert_allclose(np.exp(density.log_excess(X)) * norm.pdf(X), expected, atol=1e-12)
    np.testing.assert_allclose(density.cdf(X), cumulative_simpson(expected, x=X, initial=0), atol=1e-8)
    shares = np.linspace(1e-6, 1 - 1e-6, 101)
    np.testing.assert_allclose(density.cdf(density.ppf(shares)), shares, atol=1e-10)


@pytest.mark.parametrize("orders", [(), (0, 2), (2, 2), (2.5,), (13,), 3, "23"])
def test_bad_orders(orders):
    with pytest.raises(InputError, match="orders"):
        checked_orders(orders)


def test_coefficients_outside_the_ball():
    with pytest.raises(InputError, match="more than 1"):
        Hermite((2, 3), np.array([0.8, 0.8]))
