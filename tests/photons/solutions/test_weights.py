"""The weights of timing solutions against quadrature, and what a run says of them."""

import numpy as np
import pytest
from enterprise import constants
from enterprise.signals import deterministic_signals, gp_signals, parameter, white_signals

import enterprise_gamma as eg
from enterprise_gamma.photons import pilot
from enterprise_gamma.photons.moves.solutions import SolutionMove
from enterprise_gamma.photons.profile import wrap
from enterprise_gamma.photons.solutions import search
from enterprise_gamma.simulation import Template, made_up_par, photon_pulsar, radio_pulsar
from tests.photons.solutions import cases
from tests.small_models import QUICK

NEARLY_TWINS = Template([0.435, 0.365], [0.25, 0.75], [0.02, 0.02])
QUICK_CASES = {
    "a JUMP under three peaks": lambda: cases.three_peaks(4),
    "a glitch in the middle": lambda: cases.glitches(2, (1800,)),
    "a step on five photons": lambda: cases.faint_step(6),
    "turns lost through F0": lambda: cases.comb(8),
    "half a turn through stronger noise": lambda: cases.noisy_gap(
        20, (-13, -10), NEARLY_TWINS, slip=0.5, most=1
    ),
}


def sample(pta, folder, ess=150, **options):
    return eg.sample(pta, folder, ess=ess, **QUICK | {"max_draws": 10 * ess} | options)


def pulls(case, run):
    """Each class's share less its true weight, in units of the error that the run's ESS gives."""
    truth = case.truth()
    return (case.shares(run) - truth) / np.sqrt((truth * (1 - truth) + 0.01) / run.diagnostics.least_ess)


def names_a_second_solution(problems):
    return any("second solution" in problem for problem in problems)


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    case = cases.glitches(1)
    return case, sample(case.pta, tmp_path_factory.mktemp("twins"), 300)


@pytest.mark.parametrize("name", QUICK_CASES)
def test_weights_agree_with_quadrature(name, tmp_path):
    case = QUICK_CASES[name]()
    run = sample(case.pta, tmp_path)
    assert run.converged, run.problems
    assert run.solutions["weight"][1] > 0.08
    assert np.abs(pulls(case, run)).max() < 3.5


@pytest.mark.slow
def test_many_timing_solutions_agree_with_quadrature(tmp_path):
    every = {
        "GLPH": cases.glitches(101),
        "GLPH in the middle": cases.glitches(102, (1700,), free=("F0", "F1")),
        "GLPH and GLF0": cases.glitches(103, (3350,), terms=("GLPH", "GLF0"), free=("F0", "F1")),
        "two glitches": cases.glitches(104, (3000, 3300)),
        "a Gaussian prior on GLPH": cases.held_step(105),
        "JUMP": cases.three_peaks(106),
        "GLPH on eight photons": cases.faint_step(107, 8, template=cases.TWINS),
        "JUMP on three photons": cases.faint_step(108, 3, jump=True),
        "F0 across a gap": cases.gap(109, most=9),
        "F0 and F1 across a gap": cases.gap(110, cases.TWINS, 60, ("F0", "F1"), 8),
        "F0 across four gaps": cases.comb(111),
        "fixed noise": cases.noisy_gap(112, most=10),
        "free noise": cases.noisy_gap(113, (-10.6, -9.8)),
        "stronger noise": cases.noisy_gap(20, (-14, -9.8), NEARLY_TWINS, slip=0.5, most=1),
    }
    for name, case in every.items():
        run = sample(case.pta, tmp_path / name, 1000)
        truth, weights = case.truth(), run.solutions["weight"]
        error = np.abs(case.shares(run) - truth).max()
        print(f"{name}: {len(weights)} solutions, best {weights[0]:.2f}, worst error {error:.3f}")
        assert run.converged, run.problems
        assert error < 0.05


def test_the_run_reports_each_weight_with_its_error(twins):
    case, run = twins
    found, truth = run.solutions, np.sort(case.truth())[::-1]
    assert run.converged and truth[1] > 0.3
    assert np.all(np.abs(found["weight"] - truth) < 3.5 * found["error"]) and found["error"].max() < 0.04
    assert found["turns"] == pytest.approx([0, 0.5], abs=0.02)
    assert np.mean(found["index"] == 1) == found["weight"][1]
    for text in (" ".join(run.summary().split()), run.report().read_text()):
        assert "holds 2 timing solutions" in text
        assert f"Timing solution 1: weight {found['weight'][1]:.3f}" in text


def test_the_post_fit_files_are_those_of_the_weightiest_solution(twins):
    case, run = twins
    psr = case.pta.exact[0][0].psr
    step, late = run.in_solution(f"{psr.name}_timing_GLPH_1"), cases.days_of(psr) > 3400
    assert step.std() < 0.01 < run.posterior[f"{psr.name}_timing_GLPH_1"].std() / 10
    lines = run.parfile.read_text().splitlines()
    _, value, _, error = next(line for line in lines if line.startswith("GLPH_1")).split()
    assert (float(value), float(error)) == pytest.approx((step.mean(), step.std()))
    assert "weightiest of 2" in lines[-1] and any("weightiest of 2" in notice for notice in run.notices)
    assert np.abs(wrap(run.phases - psr.phases - late * step.mean())).max() < 1e-6
    assert np.abs(wrap(eg.GammaPulsar(run.parfile, psr.events).phases - run.phases)).max() < 1e-6
    assert np.abs(wrap(run.arrays["profile"][1] - [0.25, 0.75])).max() < 0.005


def test_a_resumed_run_keeps_its_solutions_bit_for_bit(twins, tmp_path):
    case, run = twins
    with pytest.warns(eg.ResultWarning):
        sample(case.pta, tmp_path, 300, max_draws=40)
    with pytest.warns(eg.ResultWarning):
        again = sample(case.pta, tmp_path, 300, max_draws=80, resume=True)
    np.testing.assert_array_equal(again.draws, run.draws[:, :80])


def test_chains_start_in_different_solutions_so_that_without_jumps_the_verdict_tells(
    twins, tmp_path, monkeypatch
):
    monkeypatch.setattr(SolutionMove, "step", lambda self, state, rng: state)
    with pytest.warns(eg.ResultWarning):
        run = sample(twins[0].pta, tmp_path, max_draws=60)
    assert run.diagnostics.worst_rhat > 1.5 and names_a_second_solution(run.problems)
    assert sorted(run.solutions["index"].mean(axis=1)) == [0, 1]


def test_a_checkpoint_with_no_search_resumes_and_is_told_of_the_second_solution(twins, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pilot.Search, "run", lambda self: (None, self.centre))
        sample(twins[0].pta, tmp_path, 20)
    with np.load(tmp_path / "checkpoint.npz") as saved:
        kept = {key: value for key, value in saved.items() if key != "shared/searched"}
    np.savez(tmp_path / "checkpoint.npz", **kept)
    with pytest.warns(eg.ResultWarning, match="second solution"):
        assert not sample(twins[0].pta, tmp_path, 30, resume=True).converged


def test_ptmcmc_gives_the_same_weights(twins, tmp_path):
    case = twins[0]
    sampler = eg.setup_sampler(case.pta, tmp_path, seed=1)
    with pytest.warns(eg.ResultWarning, match="NOT CONVERGED"):
        run = sampler.sample(eg.initial_point(case.pta), 2000, thin=2, isave=500)
    assert not names_a_second_solution(run.problems)
    assert np.abs(case.shares(run) - case.truth()).max() < 3.5 * run.solutions["error"][0] < 0.2
    assert "Timing solution 1" in eg.load(tmp_path, burn=0.5).summary()


def test_a_par_file_in_the_wrong_solution_leads_to_the_right_one(tmp_path):
    case = cases.glitches(
        16, (2000,), Template([0.55, 0.25], [0.25, 0.75], [0.02, 0.02]), offsets={"GLPH_1": 0.5}
    )
    run = sample(case.pta, tmp_path, 50)
    assert run.converged and case.shares(run).tolist() == [0, 1]
    assert "timing solutions" not in run.summary()


def test_more_solutions_than_can_be_weighed_are_a_problem(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "MOST_SOLUTIONS", 3)
    with pytest.warns(eg.ResultWarning, match="second solution.*count of turns"):
        assert not sample(cases.gap(7).pta, tmp_path, 20).converged


def test_a_glitch_with_more_terms_than_its_photons_can_hold_is_a_problem(tmp_path):
    with pytest.warns(eg.ResultWarning, match="second solution.*GLPH_1, GLF0_1 rest on 9 photons"):
        sample(cases.glitches(15, (3600,), terms=("GLPH", "GLF0")).pta, tmp_path, 20)


@parameter.function
def late(toas, seconds=1.0):
    return seconds * (toas > (cases.START + 3400) * 86400)


def test_a_step_in_a_basis_has_its_solutions_weighed(tmp_path):
    psr, variance = cases.pulsar(5, cases.TWINS), (0.4 / 300) ** 2
    basis = parameter.Function(lambda toas: (late(toas)[:, None], np.ones(1)))
    step = gp_signals.BasisGP(parameter.Function(lambda labels: variance * labels), basis, name="red_noise")
    choices, column = np.arange(-3, 4)[:, None] / 2, late(psr.toas)[:, None]
    case = cases.by_slips(psr, cases.TWINS, column.T > 0, choices, step, basis=column, priors=[variance])
    run = sample(case.pta, tmp_path)
    assert run.converged and run.solutions["weight"][1] > 0.08
    assert np.abs(pulls(case, run)).max() < 3.5


def test_a_deterministic_step_with_a_rival_is_a_problem(tmp_path):
    step = deterministic_signals.Deterministic(late(seconds=parameter.Uniform(-0.25 / 300, 0.75 / 300)))
    pta = eg.PTA([(step + eg.PhotonProfile(cases.TWINS))(cases.pulsar(5, cases.TWINS))])
    with pytest.warns(eg.ResultWarning) as said:
        assert not sample(pta, tmp_path, 20).converged
    assert names_a_second_solution(str(warning.message) for warning in said)


def test_a_compression_says_that_it_holds_one_of_the_solutions(twins):
    with pytest.warns(eg.ResultWarning, match="second solution"):
        compressed = eg.compress(twins[0].pta, 10 * constants.yr, 2, seed=1, ess=20)
    assert names_a_second_solution(compressed.provenance["problems"])


@pytest.mark.parametrize(
    ("glitch", "count"), [(56000, 1), (58100, 2)], ids=["timed by radio", "after the radio"]
)
def test_radio_toas_after_a_glitch_leave_one_solution(glitch, count, tmp_path):
    par = made_up_par() + f"GLEP_1 {glitch}\nGLPH_1 0 1\n"
    radio = radio_pulsar(3, epochs=40, years=8)
    psr = photon_pulsar(3, par=par, radio=radio, template=cases.TWINS, count=600).psr
    white = white_signals.MeasurementNoise(efac=parameter.Uniform(0.5, 2))
    run = sample(
        eg.PTA([(eg.TimingModel() + white + eg.PhotonProfile(cases.TWINS, True))(psr)]), tmp_path, 30
    )
    assert run.converged and len(run.solutions["weight"]) == count
    assert run.arrays["radio_lag"].std(axis=0).max() < 0.01
    assert eg.figures.profile(run).axes
