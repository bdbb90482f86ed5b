"""A user's own density, through the public interface alone: that of examples/student_t.py."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from enterprise.signals import gp_signals, white_signals
from scipy import stats

import enterprise_gamma as eg
from tests import cluster_cases as cases
from tests.radio_models import Uniform, chain_of, kernel_ecorr, quantile_misses

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "student_t.py"))
StudentT, QuickStudentT = EXAMPLE["StudentT"], EXAMPLE["QuickStudentT"]
QUIET = {"seed": 1, "progress": False, "figures": False, "workers": 1, "chains": 1}
NUS, EFACS = np.linspace(1, 20, 191)[1::2], np.linspace(0.3, 3, 109)[1::2]


def pulsar(epochs=40, channels=1):
    """Its timing model is the offset alone, in seconds."""
    psr = eg.simulation.radio_pulsar(2, epochs=epochs, channels=channels).psr
    psr.residuals = psr.toaerrs * np.random.default_rng(2).standard_t(2, len(psr.toas))
    psr.Mmat, psr.fitpars = np.ones((len(psr.toas), 1)), ["Offset"]
    return psr


def pta_of(density, psr, *more, efac=None):
    white = white_signals.MeasurementNoise(efac=efac or Uniform(0.3, 3))
    return eg.PTA([sum(more, gp_signals.TimingModel() + white + density)(psr)])


@pytest.fixture(scope="module")
def quadrature():
    psr, offsets = pulsar(), np.linspace(-1.5e-6, 1.5e-6, 81)
    scales = EFACS[:, None, None] * psr.toaerrs
    units = (psr.residuals - offsets[:, None]) / scales
    logs = np.array([stats.t.logpdf(units, nu).sum(axis=2) for nu in NUS]) - np.log(scales).sum(axis=2)
    density = np.exp(logs - logs.max())
    return {
        "student_nu": (NUS, density.sum(axis=(1, 2))),
        "efac": (EFACS, density.sum(axis=(0, 2))),
        "timing_Offset": (offsets, density.sum(axis=(0, 1))),
    }


def worst_miss(draws, truth):
    return max(quantile_misses(draws[name], *marginal).max() for name, marginal in truth.items())


@pytest.mark.parametrize("density", [StudentT, QuickStudentT])
def test_the_posterior_is_that_of_quadrature(density, quadrature):
    assert worst_miss(chain_of(pta_of(density, pulsar()), 2000), quadrature) < 4


def test_quadrature_tells_if_the_weights_are_wrong(quadrature):
    class Wrong(QuickStudentT):
        def draw_weights(self, *arguments, nu):
            return 3 * super().draw_weights(*arguments, nu=nu)

    assert worst_miss(chain_of(pta_of(Wrong, pulsar()), 2000), quadrature) > 4


@pytest.mark.parametrize("base", [StudentT, QuickStudentT])
def test_ecorr_is_that_of_quadrature(base):
    psr = pulsar(epochs=8, channels=3)
    psr.residuals += 1.5e-6 * np.random.default_rng(3).normal(size=8).repeat(3)
    held = type(base)("Held", (base,), {"priors": {"nu": 2.5}})
    draws = chain_of(pta_of(held, psr, kernel_ecorr(Uniform(-6.5, -5.5)), efac=1.0), 1500)
    levels, shifts = np.linspace(-6.5, -5.5, 121)[1::2], np.linspace(-2e-5, 2e-5, 801)
    offsets = shifts[250:551:2]
    epochs = stats.t.pdf((psr.residuals - shifts[:, None]) / psr.toaerrs, 2.5).reshape(-1, 8, 3).prod(axis=2)
    priors = stats.norm.pdf(shifts - offsets[:, None], scale=10 ** levels[:, None, None])
    density = (priors @ epochs).prod(axis=2)
    truth = {"log10_ecorr": (levels, density.sum(axis=1)), "timing_Offset": (offsets, density.sum(axis=0))}
    assert worst_miss(draws, truth) < 4


@pytest.mark.parametrize("base", [StudentT, QuickStudentT])
@pytest.mark.parametrize("kind", ["epoch", "jump"])
def test_a_coefficient_visits_both_sets_of_toas_that_it_could_follow(base, kind):
    """The timing model is held, or is the JUMP alone, so that quadrature has one dimension."""
    case = cases.split_epoch() if kind == "epoch" else cases.jump((0, 0, 3e-5, 3e-5))
    psr, rows = case.psr, np.concatenate(case.suspects)
    psr.Mmat, psr.fitpars = psr.Mmat[:, -1:], psr.fitpars[-1:]
    case.priors = {"F1": (0, 1e-30)} if kind == "epoch" else {}
    draws = chain_of(case.pta(type(base)("Held", (base,), {"priors": {"nu": 3}})), 1200)
    grid = np.linspace(-4e-5, 4e-5, 8001)
    density = stats.t.pdf((psr.residuals[rows] - grid[:, None]) / psr.toaerrs[rows], 3).prod(axis=1)
    density *= stats.norm.pdf(grid, scale=cases.ECORR) if kind == "epoch" else 1
    middle, own = (
        psr.residuals[rows].mean(),
        draws["ecorr_coefficients_5" if kind == "epoch" else "timing_JUMP1"],
    )
    truth = density[grid > middle].sum() / density.sum()
    assert 0.1 < truth < 0.9
    assert np.mean(own > middle) == pytest.approx(truth, abs=0.1)


@pytest.mark.filterwarnings("ignore::enterprise_gamma.notices.ResultWarning")
def test_it_resumes_draw_for_draw_and_gets_a_report(tmp_path):
    whole = eg.sample(pta_of(StudentT, pulsar()), tmp_path / "whole", max_draws=40, **QUIET)
    eg.sample(pta_of(StudentT, pulsar()), tmp_path / "parts", max_draws=20, **QUIET)
    parts = eg.sample(pta_of(StudentT, pulsar()), tmp_path / "parts", max_draws=40, resume=True, **QUIET)
    assert np.array_equal(whole.draws, parts.draws)
    page = parts.report().read_text()
    assert "student_nu" in page and "Radio residuals" in page
    with pytest.raises(eg.RunError, match="QuickStudentT"):
        eg.sample(pta_of(QuickStudentT, pulsar()), tmp_path / "parts", resume=True, **QUIET)


@pytest.mark.filterwarnings("ignore::enterprise_gamma.notices.ResultWarning")
def test_it_runs_under_ptmcmc(tmp_path, quadrature):
    pta = pta_of(StudentT, pulsar())
    run = eg.setup_sampler(pta, tmp_path, seed=1).sample(eg.initial_point(pta), 8000, thin=2)
    assert worst_miss({name.partition("_")[2]: own[0] for name, own in run.posterior.items()}, quadrature) < 4


@pytest.mark.parametrize("base", [StudentT, QuickStudentT])
def test_it_compresses_to_the_information_of_its_own_density(base):
    """That is (nu + 1) / (nu + 3) of a Gaussian's of the same scale."""
    psr = pulsar(epochs=1500)
    held = type(base)("Held", (base,), {"priors": {"nu": 2}})
    small = eg.compress(pta_of(held, psr, efac=1.0), 3.2e8, 2, seed=1, ess=50)
    plain = (gp_signals.TimingModel() + white_signals.MeasurementNoise(efac=1.0))(psr)
    assert not small.provenance["problems"]
    assert np.trace(small.K) / np.trace(eg.compress(eg.PTA([plain]), 3.2e8, 2).K) == pytest.approx(
        0.6, abs=0.05
    )


def test_a_faulty_density_is_named():
    class Unnormalised(StudentT):
        def log_density(self, residuals, variances, nu):
            return super().log_density(residuals, variances, nu) + 0.5 * np.log(variances)

    class Summed(StudentT):
        def log_density(self, residuals, variances, nu):
            return super().log_density(residuals, variances, nu).sum()

    with pytest.warns(eg.ResultWarning, match="integrates to"):
        eg.initial_point(pta_of(Unnormalised, pulsar()))
    for density, words in ((Summed, "for each residual"), (eg.RadioDensity, "needs a method log_density")):
        with pytest.raises(eg.ModelError, match=words):
            eg.initial_point(pta_of(density, pulsar()))
    with pytest.raises(eg.ModelError, match="one density"):
        eg.initial_point(pta_of(StudentT, pulsar(), eg.OutlierMixture()))
    with pytest.raises(eg.ModelError, match="cannot draw"):
        eg.simulation.from_prior(lambda psr: pta_of(StudentT, psr), pulsar(), 1)
