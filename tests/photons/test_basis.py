"""The block-by-block basis and the piecemeal design matrix, against plain dense algebra."""

import numpy as np
import pytest
from enterprise.signals import gp_signals, parameter, selections, utils
from hypothesis import given, settings
from hypothesis import strategies as st

import enterprise_gamma as eg
from enterprise_gamma.model import processes, rows
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import Design
from enterprise_gamma.photons import kernels, profile
from enterprise_gamma.photons.basis import BLOCK, TOLERANCE, Basis, _factor
from enterprise_gamma.photons.likelihood import Photons, SurrogatePhotons, blocked
from enterprise_gamma.simulation import photon_pulsar
from enterprise_gamma.simulation.photons import TEMPLATE
from tests.photons.test_kernels import case, plain

SPECTRUM = utils.powerlaw(log10_A=parameter.Uniform(-15, -11), gamma=4.0)


def matrix(rng, count, smooth):
    """Waves in mixed units, half of them on an orbit, with a gap, a step, a repeat and a column of zeros."""
    times = np.sort(rng.random(count))
    times[count // 3 :] += 0.3
    angles = np.outer(times if smooth else rng.permutation(times), np.arange(1, 21) * (0.5 if smooth else 9))
    waves = np.hstack([np.sin(angles), np.cos(angles)])
    orbit = waves * np.sin(rng.uniform(0, 7, (count, 1)))
    whole = np.column_stack([waves, times > 0.9, 0 * times, orbit, waves[:, 0], rng.normal(size=count)])
    return whole * 10 ** rng.uniform(-12, 12, whole.shape[1])


@given(st.integers(0, 2**32 - 1), st.integers(1, BLOCK), st.booleans())
def test_a_block_keeps_every_column_to_the_bound(seed, count, smooth):
    block = matrix(np.random.default_rng(seed), 3000, smooth)[900 : 900 + count]
    terms, maps = _factor(block)
    missed, norms = np.linalg.norm(terms[:, :count].T @ maps - block, axis=0), np.linalg.norm(block, axis=0)
    assert np.all(missed <= (TOLERANCE + 2.0**-24 * np.sqrt(len(terms))) * norms)
    assert not terms[:, count:].any()


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1), st.integers(2000, 9000), st.booleans())
def test_products_match_dense_algebra(seed, count, smooth):
    rng = np.random.default_rng(seed)
    dense = matrix(rng, count, smooth)
    basis, mixing = Basis.factored(Design.of(dense))
    assert bool(len(basis.maps)) == smooth
    norms = np.linalg.norm(dense, axis=0) + 1e-300
    dense, mixing = dense / norms, mixing / norms
    z, weights = rng.normal(size=len(norms)), rng.normal(size=count) * (rng.random(count) < 0.7)
    close = {"rtol": 0, "atol": 3e-7}
    np.testing.assert_allclose((mixing.T @ basis.transposed())[:, :count], dense.T, **close)
    np.testing.assert_allclose(basis.times(mixing @ z), blocked(dense @ z), **close)
    np.testing.assert_allclose(basis.project(blocked(weights)) @ mixing, weights @ dense, **close)
    np.testing.assert_allclose(
        mixing.T @ basis.gram(blocked(weights)) @ mixing, dense.T * weights @ dense, **close
    )


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 2]))
def test_passes_over_a_smooth_basis_match_those_over_the_matrix(seed, ends):
    rng, phases, weights, peaks, blend = case(seed, ends, 3000)
    basis = Basis.factored(Design.of(matrix(rng, 3000, True)))[0]
    dense, photons = basis.transposed().T[:3000], Photons(weights, blend)
    shift = 100 * rng.normal(size=dense.shape[1])
    data = blocked(phases + dense @ shift)
    value, gradient, moved = kernels.timing_pass(basis, shift, data, photons.weights, photons.blend, peaks)
    expected = -photons.derivatives(blocked(phases), peaks)[0].ravel()[:3000] @ dense
    assert len(basis.maps)
    assert value == pytest.approx(plain(phases, weights, peaks, blend).sum(), abs=1e-6)
    np.testing.assert_allclose(moved, blocked(phases), atol=1e-12)
    np.testing.assert_allclose(gradient, expected, atol=1e-7)
    rough = SurrogatePhotons(photons, basis, data)
    guess, slopes = rough.log_likelihood(np.append(shift - rough.anchor, profile.to_flat(peaks)))
    assert guess == pytest.approx(value, abs=0.2)
    np.testing.assert_allclose(slopes[: len(shift)], expected, atol=2e-3 * np.abs(expected).max())


@pytest.fixture(scope="module")
def psr():
    return photon_pulsar(0, count=3000, binary=True).psr


def model_of(psr, chunk, *noise):
    signals = sum(noise, eg.TimingModel() + eg.PhotonProfile(TEMPLATE))
    with pytest.MonkeyPatch.context() as patch:
        for module in (rows, processes):
            patch.setattr(module, "CHUNK", chunk)
        return PulsarModel(signals(psr))


def test_a_model_made_in_chunks_is_the_same_and_leaves_stock_bases_unbuilt(psr):
    span = 3 * np.ptp(psr.toas)
    noise = (
        gp_signals.FourierBasisGP(SPECTRUM, components=20, Tspan=span),
        gp_signals.FourierBasisGP(SPECTRUM, components=5, Tspan=span, name="gw"),
        eg.orbital_noise_block(20, span),
    )
    whole, model = model_of(psr, 10**6, *noise), model_of(psr, 2 * BLOCK, *noise)
    values, flat, rng = model.start, len(model.timing), np.random.default_rng(0)
    assert model.size == whole.size == flat + 80
    np.testing.assert_array_equal(model.processes.root(values), whole.processes.root(values))
    scale = np.linalg.norm(whole.frame.inverse, axis=0)
    np.testing.assert_allclose(model.frame.inverse / scale, whole.frame.inverse / scale, atol=1e-10)
    assert not any(hasattr(process.signal, "_basis") for process in model.processes)

    stock = [process.signal.get_basis()[:, process.owned] for process in whole.processes]
    turns = np.hstack([psr.Mmat[:, model.timing.columns], *stock]) * psr.spin_frequencies[:, None]
    dense = (turns - np.average(turns, axis=0, weights=psr.weights**2)) @ whole.frame.matrix
    z, (photons,) = (
        rng.normal(size=model.size) * np.append(np.ones(flat), np.full(80, 1e-5)),
        model.rows(values),
    )
    state, data = rows.State(values, z), photons.flat(photons.data)
    assert len(photons.basis.maps)
    np.testing.assert_allclose(photons.flat(photons.phases(state)), data - dense @ z, rtol=0, atol=1e-8)
    chosen, centres, widths = latents = photons.draw_latents(state, rng)
    design, offsets = dense[chosen] / widths[:, None], (data[chosen] - centres) / widths
    found, norms = photons.conditional(latents, values), np.linalg.norm(design, axis=0)
    np.testing.assert_allclose(
        found.matrix / norms / norms[:, None], (design / norms).T @ (design / norms), atol=1e-7
    )
    np.testing.assert_allclose(found.linear / norms, offsets @ design / norms, atol=1e-6)
    assert found.constant == pytest.approx(-0.5 * offsets @ offsets)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"logf": True, "fmin": 1e-9},
        {"modes": np.array([3e-9, 1e-8])},
        {"pseed": 1},
        {"selection": selections.Selection(lambda toas: {"late": toas > np.median(toas)})},
    ],
)
def test_rows_made_piecemeal_are_those_of_enterprise(psr, options):
    signal = gp_signals.FourierBasisGP(SPECTRUM, components=3, **options)
    process, stock = processes.Process(signal(psr), psr.toas, {}, piecemeal=True), signal(psr)
    values = {param.name: -13.0 for param in stock.params}
    np.testing.assert_array_equal(process.shapes({}, slice(5, 900)), stock.get_basis()[5:900])
    np.testing.assert_array_equal(process.phi(values), stock.get_phi(values))
