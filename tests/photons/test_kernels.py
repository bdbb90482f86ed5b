import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from enterprise_gamma.jit import exp2
from enterprise_gamma.photons import kernels, profile
from enterprise_gamma.photons.basis import Basis
from enterprise_gamma.photons.likelihood import Photons, SurrogatePhotons, blocked

TURNS = np.arange(-12, 13)


def plain_terms(phases, peaks, blend):
    """Each peak's and wrap's part of f, shape (photon, K, wrap), with the per-photon peak parameters."""
    local = peaks[0] + (0 * phases if blend is None else blend)[:, None, None] * (peaks[-1] - peaks[0])
    amplitude, centre, width = (local[:, row, :, None] for row in range(3))
    z = (phases[:, None, None] - centre - TURNS) / width
    return amplitude * np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi) / width, local


def plain(phases, weights, peaks, blend=None):
    terms, local = plain_terms(phases, peaks, blend)
    return np.log(weights * (terms.sum(axis=(1, 2)) + 1 - local[:, 0].sum(axis=1)) + 1 - weights)


def case(seed, ends, count=300):
    rng = np.random.default_rng(seed)
    k = rng.integers(1, 5)
    widths = np.exp(rng.uniform(np.log(0.003), np.log(0.5), (ends, k)))
    peaks = np.stack([rng.dirichlet(np.ones(k + 1), ends)[:, :k], rng.uniform(-1, 2, (ends, k)), widths], 1)
    blend = rng.random(count) if ends == 2 else None
    return rng, rng.uniform(-3, 3, count), rng.random(count), peaks, blend


def slope(function, x, step):
    units = np.eye(x.size).reshape(-1, *x.shape)
    return np.reshape([function(x + step * e) - function(x - step * e) for e in units], x.shape) / (2 * step)


cases = given(st.integers(0, 2**32 - 1), st.sampled_from([1, 2]))


@pytest.mark.parametrize(("real", "lowest", "bound"), [(float, -200, 2e-12), (np.float32, -50, 1e-5)])
def test_exponential_keeps_its_error_bound(real, lowest, bound):
    y = np.linspace(lowest, 0, 400_001, dtype=real)
    fast = numba.njit(lambda values: [exp2(value) for value in values])(y)
    assert np.max(np.abs(fast / 2 ** y.astype(float) - 1)) < bound


@cases
def test_profile_pass_matches_numpy(seed, ends):
    _, phases, weights, peaks, blend = case(seed, ends)
    value, gradient = Photons(weights, blend).log_likelihood(blocked(phases), peaks)
    assert value == pytest.approx(plain(phases, weights, peaks, blend).sum(), abs=1e-7)
    expected = slope(lambda p: plain(phases, weights, p, blend).sum(), peaks, 1e-7)
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-4)


@cases
def test_timing_pass_matches_numpy(seed, ends):
    rng, phases, weights, peaks, blend = case(seed, ends)
    basis, shift, photons = rng.normal(size=(300, 7)), rng.normal(size=7) * 0.1, Photons(weights, blend)
    value, gradient, moved = kernels.timing_pass(
        Basis.plain(basis, float),
        np.append(shift, 0),
        blocked(phases),
        photons.weights,
        photons.blend,
        peaks,
    )

    def exact(s):
        return plain(phases - basis @ s, weights, peaks, blend).sum()

    assert value == pytest.approx(exact(shift), abs=1e-7)
    np.testing.assert_allclose(moved.ravel()[:300], phases - basis @ shift, atol=1e-14)
    np.testing.assert_allclose(gradient[:7], slope(exact, shift, 1e-7), rtol=1e-5, atol=1e-4)


@cases
def test_rough_pass_matches_numpy_under_many_turns_of_noise(seed, ends):
    rng, phases, weights, peaks, blend = case(seed, ends)
    basis = np.linalg.qr(rng.normal(size=(300, 8)))[0].astype(np.float32)
    shift = 1e5 * rng.normal(size=8)
    data = phases + basis @ shift
    rough = SurrogatePhotons(Photons(weights, blend), Basis.plain(basis, np.float32), blocked(data))
    value, gradient = rough.log_likelihood(np.append(shift - rough.anchor, profile.to_flat(peaks)))

    def exact(x):
        return plain(phases - basis @ x[:8], weights, profile.from_flat(x[8:], ends), blend).sum()

    point = np.append(np.zeros(8), profile.to_flat(peaks))
    expected = slope(exact, point, 1e-7)
    assert value == pytest.approx(exact(point), abs=0.02)
    np.testing.assert_allclose(gradient, expected, atol=2e-3 * np.abs(expected).max())


@cases
def test_phase_derivatives_match_numpy(seed, ends):
    _, phases, weights, peaks, blend = case(seed, ends)
    first, second = (d.ravel()[:300] for d in Photons(weights, blend).derivatives(blocked(phases), peaks))
    low, middle, high = (plain(phases + step, weights, peaks, blend) for step in (-2e-6, 0, 2e-6))
    np.testing.assert_allclose(first, (high - low) / 4e-6, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(second, (2 * middle - high - low) / 4e-12, rtol=1e-3, atol=0.1)


@cases
def test_assignment_inverts_the_exact_distribution_of_peak_and_wrap(seed, ends):
    rng, phases, weights, peaks, blend = case(seed, ends)
    uniforms, photons = rng.random(300), Photons(weights, blend)
    rows, centres, widths = kernels.assign(
        blocked(phases), photons.weights, photons.blend, peaks, blocked(uniforms)
    )
    terms, local = plain_terms(phases, peaks, blend)
    chances = terms * (weights / np.exp(plain(phases, weights, peaks, blend)))[:, None, None]
    order = np.argsort(np.abs(phases[:, None, None] - local[:, 1, :, None] - TURNS), axis=2)
    running = np.take_along_axis(chances, order, axis=2).reshape(300, -1).cumsum(axis=1)
    pulsed = np.flatnonzero(uniforms < running[:, -1])
    k, rank = np.divmod((running[pulsed] > uniforms[pulsed, None]).argmax(axis=1), len(TURNS))
    np.testing.assert_array_equal(rows, pulsed)
    np.testing.assert_allclose(centres, local[pulsed, 1, k] + TURNS[order[pulsed, k, rank]], atol=1e-12)
    np.testing.assert_allclose(widths, local[pulsed, 2, k])


@pytest.mark.parametrize("offset", [0.0, 0.02])
def test_a_block_whose_product_leaves_the_range_of_floats(offset):
    phases, weights, peaks = np.full(256, offset), np.ones(256), np.array([[[0.999], [0.0], [0.002]]])
    value, _ = Photons(weights).log_likelihood(blocked(phases), peaks)
    assert abs(value) > 709
    assert value == pytest.approx(plain(phases, weights, peaks).sum(), abs=1e-7)


@cases
def test_free_coordinates_carry_the_papers_prior(seed, ends):
    _, phases, weights, peaks, blend = case(seed, ends)
    free, photons = profile.to_free(peaks), Photons(weights, blend)
    np.testing.assert_allclose(profile.from_free(free)[0], peaks, rtol=1e-9)
    steps = np.eye(free.size).reshape(-1, *free.shape) * 1e-6
    jacobian = [
        (profile.from_free(free + e)[0] - profile.from_free(free - e)[0]).ravel() / 2e-6 for e in steps
    ]
    expected = np.linalg.slogdet(jacobian)[1] - np.log(peaks[:, 2] * profile.LOG_WIDTH_RANGE).sum()
    assert profile.from_free(free)[1] == pytest.approx(expected, abs=1e-4)
    numeric = slope(lambda f: photons.log_posterior(blocked(phases), f)[0], free, 1e-6)
    np.testing.assert_allclose(photons.log_posterior(blocked(phases), free)[1], numeric, rtol=1e-4, atol=2e-3)
