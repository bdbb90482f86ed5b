"""The array's sampler against quadrature of the marginal likelihood."""

import numpy as np
import pytest
from enterprise.signals import gp_signals, parameter, signal_base, white_signals
from la_forge.core import Core

import enterprise_gamma as eg
from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood
from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.fourier.sampling.job import ArrayJob
from enterprise_gamma.fourier.sampling.split import Split
from enterprise_gamma.fourier.signal import FourierData
from enterprise_gamma.notices import ResultWarning
from tests.fourier.chains import assert_same_moments, box_posterior, run
from tests.fourier.mocks import (
    T,
    array,
    build,
    common,
    compressed,
    mock_array,
    noise,
    power_law,
    red,
    standard,
)

RANGE = {"logmin": -16.5, "logmax": -13.5, "gamma_val": 13 / 3}


def two(log10_A=-14.5):
    return compressed(mock_array(2, log10_A, scatter=0.1))


def neighbours():
    """Pulsars so strongly correlated that the shared part matters."""
    return compressed(mock_array(8, scatter=0.1))


def mixed():
    psrs, smalls = standard()
    gw = common(**RANGE)
    free = white_signals.MeasurementNoise() + gp_signals.TimingModel() + gw
    return signal_base.PTA([free(psrs[0]), (FourierData() + red(**RANGE) + gw)(smalls[1])])


def hierarchical():
    level = parameter.Uniform(-15.5, -14.5)("level")
    spin = gp_signals.FourierBasisGP(power_law(parameter.Normal(level, 0.4)), components=6, Tspan=T)
    return array(spin, common(log10_A_val=-15.0, gamma_val=13 / 3), smalls=two())


MODELS = {
    "detection": lambda: array(red(**RANGE), common(**RANGE), smalls=two()),
    "upper limit": lambda: array(red(**RANGE), common(prior="uniform", **RANGE), smalls=two(-17)),
    "slope": lambda: array(common(logmin=-15.5, logmax=-13.5), smalls=neighbours()),
    "uncorrelated": lambda: array(red(**RANGE), common(None, **RANGE), smalls=two()),
    "two processes": lambda: array(common(**RANGE), common("monopole", name="clock", **RANGE)),
    "free spectrum": lambda: array(common(psd="spectrum", logmin=-8, logmax=-5)),
    "free overlap": lambda: array(common("param_monopole", **RANGE)),
    "indefinite": lambda: array(red(**RANGE), common("zero_diag_hd", **RANGE), smalls=two()),
    "free white noise": mixed,
    "hierarchical": hierarchical,
}


@pytest.mark.parametrize(("sweeps", "power"), [(300, 11), pytest.param(2400, 14, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", MODELS)
def test_the_posterior_against_quadrature(name, sweeps, power):
    pta = MODELS[name]()
    points, weights = box_posterior(pta, ArrayLikelihood(pta), bounds=(-17.5, -12.5), power=power)
    assert_same_moments(run(pta, sweeps)[:, :-2], points, weights)


def test_the_comparison_fails_on_a_wrong_conditional(monkeypatch):
    pta = MODELS["slope"]()
    points, weights = box_posterior(pta, ArrayLikelihood(pta))
    monkeypatch.setattr(Split, "draw", lambda split, solver, x, rng: rng.normal(size=split.independent.shape))
    with pytest.raises(AssertionError):
        assert_same_moments(run(pta, 300)[:, :-2], points, weights)


def test_the_split_draws_the_shared_part_from_its_posterior():
    pta, rng = array(red(components=3), common(), smalls=two()), np.random.default_rng(0)
    x = np.array([3.0, -14.0, 4.0, -14.5, 4.0, -14.2])
    model = ArrayModel(pta, Parameters(pta))
    solver, split = Solver(model), Split(model, model.correlations(x))
    draws = np.array([split.draw(solver, x, rng).ravel() for _ in range(2000)])

    def cost(normals):
        mixed = split.mix(normals.reshape(1, 6, 2))
        return normals @ normals / 2 - split.lnlikelihoods(x, mixed, np.ones(2, dtype=bool)).sum()

    # The cost is quadratic, so differences give its slope and curvature exactly.
    unit, origin = np.eye(12), cost(np.zeros(12))
    slope = np.array([cost(a) - cost(-a) for a in unit]) / 2
    curvature = np.array([[cost(a + b) - cost(a) - cost(b) + origin for a in unit] for b in unit])
    mean = -np.linalg.solve(curvature, slope)
    evidence = -cost(mean) - np.linalg.slogdet(curvature)[1] / 2
    assert evidence == pytest.approx(pta.get_lnlikelihood(x), rel=0, abs=1e-6)
    white = (draws - mean) @ np.linalg.cholesky(curvature)
    assert np.abs(white.mean(axis=0)).max() < 4.5 / np.sqrt(2000)
    assert np.abs(np.cov(white.T) - unit).max() < 4.5 * np.sqrt(2 / 2000)


def test_a_restored_chain_continues_bit_for_bit():
    pta, rng = mixed(), np.random.default_rng(0)
    job, other = ArrayJob(pta), ArrayJob(mixed())
    before = np.random.get_state()[1].copy()
    other.restore(job.prepare(rng))
    chain = job.chain(rng)
    chain.warm_up()
    chain.step()
    twin_rng = np.random.default_rng()
    twin = other.chain(twin_rng)
    twin.restore(chain.save())
    twin_rng.bit_generator.state = rng.bit_generator.state
    for _ in range(5):
        row = chain.step()
        np.testing.assert_array_equal(twin.step(), row)
    assert row[-1] == pytest.approx(pta.get_lnlikelihood(row[:-2]))
    assert row[-2] - row[-1] == pytest.approx(pta.get_lnprior(row[:-2]))
    np.testing.assert_array_equal(np.random.get_state()[1], before)


def test_the_identity_follows_data_and_model():
    first = ArrayJob(array(red(), common())).identity()
    assert ArrayJob(array(red(), common())).identity() == first
    changed = [
        array(red(), common("dipole")),
        array(red(), common(components=4)),
        array(red(), common(prior="uniform")),
        array(red(), common(), smalls=compressed(mock_array(4, seed=1))),
    ]
    assert all(ArrayJob(pta).identity() != first for pta in changed)
    assert ArrayJob(array(common(gamma_val=3))).identity() != ArrayJob(array(common(gamma_val=4))).identity()


def test_a_model_without_parameters_is_refused():
    with pytest.raises(ModelError, match="no free parameter"):
        ArrayJob(build(noise(), standard()[0]))


def test_through_the_public_names_to_a_limit_and_la_forge(tmp_path):
    model = eg.FourierData() + red(**RANGE) + common(prior="uniform", **RANGE)
    pta = eg.PTA([model(psr) for psr in two(-17)])
    assert isinstance(pta._lnlike, ArrayLikelihood)
    result = eg.sample(pta, tmp_path, ess=400, seed=1, workers=1, progress=False, figures=False)
    points, weights = box_posterior(pta, pta.get_lnlikelihood, power=11)
    share = weights[10 ** points[:, -1] < result.upper_limit("gw_log10_A").value].sum()
    assert result.converged and share == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 400))
    assert Core(chaindir=str(tmp_path), burn=0).get_param("gw_log10_A").size == result.draws[..., 0].size


def test_a_background_made_anew_for_each_pulsar_is_refused():
    with pytest.raises(ModelError, match="make the block once"):
        eg.PTA([(eg.FourierData() + common())(psr) for psr in standard()[1]])


@pytest.mark.parametrize(("log10_A", "matters"), [(-14.5, True), (-17.5, False)])
def test_a_weak_pulse_is_a_problem_only_if_its_correlations_matter(log10_A, matters):
    smalls = neighbours()
    smalls[0].provenance["pulse"] = 3.0
    with pytest.warns(ResultWarning, match="weak pulse"):
        job = ArrayJob(array(common(gamma_val=13 / 3), smalls=smalls))
    problems = job.products(np.full((1, 10, 3), log10_A)).problems
    assert [smalls[0].name in problem for problem in problems] == [True] * matters


def test_a_free_spectrum_honours_a_correction(monkeypatch):
    pta = MODELS["free spectrum"]()
    gaussian = ArrayLikelihood(pta)
    points, weights = box_posterior(pta, lambda x: gaussian(x) + 3 * (x[2] - x[1]), power=13)
    job = ArrayJob(pta)
    job.model.corrected = [None]
    monkeypatch.setattr(job.model, "corrections", lambda x, wanted=None: np.full(4, 0.75 * (x[2] - x[1])))
    rng = np.random.default_rng(0)
    job.prepare(rng)
    chain = job.chain(rng)
    chain.warm_up()
    assert chain._bins.indices.size == 3
    assert_same_moments(np.array([chain.step()[:-2] for _ in range(600)]), points, weights)
