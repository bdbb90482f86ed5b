import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal, Quadratic, log_normal

cases = given(st.integers(0, 2**32 - 1), st.integers(0, 4), st.integers(0, 5), st.booleans())


def problem(seed, flat, noise, dense):
    rng = np.random.default_rng(seed)
    design, data = rng.normal(size=(14, flat + noise)), rng.normal(size=14)
    root = np.exp(rng.normal(size=noise))
    square = np.diag(root) + dense * np.tril(rng.normal(size=(noise, noise)), -1)
    marginal = Marginal(Quadratic.of_rows(design, data), flat)
    return rng, design, data, square @ square.T, marginal, square if dense else root


@cases
def test_evidence_is_the_likelihood_of_the_data_that_the_timing_model_leaves(seed, flat, noise, dense):
    _, design, data, phi, marginal, root = problem(seed, flat, noise, dense)
    timing, basis = design[:, :flat], design[:, flat:]
    rest = np.linalg.qr(timing, mode="complete")[0][:, flat:]
    covariance = rest.T @ (np.eye(14) + basis @ phi @ basis.T) @ rest
    expected = stats.multivariate_normal(cov=covariance).logpdf(rest.T @ data)
    expected += 0.5 * (14 - flat) * np.log(2 * np.pi) - 0.5 * np.linalg.slogdet(timing.T @ timing)[1]
    assert marginal.log_evidence(root) == pytest.approx(expected, abs=1e-8)


@cases
def test_unit_normals_map_to_the_dense_posterior_and_back(seed, flat, noise, dense):
    rng, design, data, phi, marginal, root = problem(seed, flat, noise, dense)
    precision = design.T @ design
    precision[flat:, flat:] += np.linalg.inv(phi)
    conditional, size = ConditionalGaussian(marginal, root), flat + noise
    mean = conditional.colour(np.zeros(size))
    jacobian = np.reshape([conditional.colour(unit) - mean for unit in np.eye(size)], (size, size)).T
    np.testing.assert_allclose(mean, np.linalg.solve(precision, data @ design), atol=1e-6)
    np.testing.assert_allclose(jacobian @ jacobian.T, np.linalg.inv(precision), atol=1e-6)
    u = rng.normal(size=size)
    np.testing.assert_allclose(conditional.whiten(conditional.colour(u)), u, atol=1e-6)
    np.testing.assert_allclose(conditional.pull(u), u @ jacobian, atol=1e-8)


@cases
def test_prior_density_and_quadratic(seed, flat, noise, dense):
    rng, design, data, phi, _, root = problem(seed, flat, noise + 1, dense)
    z = rng.normal(size=flat + noise + 1)
    expected = -0.5 * (z[flat:] @ np.linalg.solve(phi, z[flat:]) + np.linalg.slogdet(2 * np.pi * phi)[1])
    assert log_normal(root, z[flat:]) == pytest.approx(expected, rel=1e-5)
    value, gradient = Quadratic.of_rows(design, data)(z)
    assert value == pytest.approx(-0.5 * np.sum((data - design @ z) ** 2))
    np.testing.assert_allclose(gradient, (data - design @ z) @ design, atol=1e-9)


def test_an_unconstrained_timing_column_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        Marginal(Quadratic(np.diag([1.0, 0.0]), np.zeros(2)), 2)
