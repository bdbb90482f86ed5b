import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from enterprise.signals import gp_signals, white_signals
from scipy import stats

import enterprise_gamma as eg
from enterprise_gamma import simulation as sim
from enterprise_gamma.simulation.trial import Trial

QUICK = {"ess": 20, "workers": 1, "progress": False}
F0 = "J0520+4000_timing_F0"


def spin_frequency(rng, efac=1.0):
    psr = sim.radio_pulsar(rng, epochs=12).psr
    return eg.PTA([(gp_signals.TimingModel() + white_signals.MeasurementNoise(efac))(psr)]), {F0: 0.0}


def of_ranks(*columns):
    fits = [
        {"ranks": dict(zip("abcdefghij", row, strict=False)), "converged": True}
        for row in zip(*columns, strict=True)
    ]
    trials = {str(index): {"fits": {"": fit}} for index, fit in enumerate(fits)}
    return sim.Calibration({"count": len(fits), "seed": 0, "trials": trials})


def test_a_rank_is_the_posterior_probability_below_the_truth():
    record = Trial(spin_frequency, 0, 0, 2000, 20_000).run()["fits"][""]
    psr = sim.radio_pulsar(np.random.default_rng([0, 0, 0]), epochs=12).psr
    design = psr.Mmat / psr.toaerrs[:, None]
    norms = np.linalg.norm(design, axis=0)
    row = np.linalg.pinv(design / norms)[3] / norms[3]
    mean, sigma = row @ (psr.residuals / psr.toaerrs), np.linalg.norm(row)
    assert record["ranks"][F0] == pytest.approx(stats.norm.cdf(0, mean, sigma), abs=0.03)
    assert record["sigmas"][F0] == pytest.approx(sigma, rel=0.05)


def test_right_ranks_pass_99_times_in_100_however_many_the_parameters():
    rng = np.random.default_rng(0)
    failures = sum(not of_ranks(*rng.random((10, 30))).passed for _ in range(100))
    assert failures <= stats.binom.ppf(0.999, 100, 0.01)


@pytest.mark.parametrize(
    ("shift", "scale", "right"), [(0, 1, True), (0.5, 1, False), (0, 2, False), (0, 0.5, False)]
)
def test_biased_narrow_and_wide_posteriors_fail(shift, scale, right):
    result = of_ranks(stats.norm.cdf(shift + scale * stats.norm.ppf((np.arange(200) + 0.5) / 200)))
    assert result.passed == result.inside_band["a"] == right == (not result.problems)


def test_rival_models_are_judged_apart(tmp_path):
    def rivals(rng):
        psr = sim.radio_pulsar(rng, epochs=12).psr
        models = {"right": 1.0, "$narrow": 0.1}
        timing = gp_signals.TimingModel()
        return {k: eg.PTA([(timing + white_signals.MeasurementNoise(v))(psr)]) for k, v in models.items()}, {
            F0: 0
        }

    with pytest.warns(eg.ResultWarning, match=r"NOT UNIFORM.*\$narrow"):
        result = sim.calibrate(rivals, tmp_path, 25, 0, **QUICK)
    assert result.p_values[f"right: {F0}"] > 0.01 and not result.passed
    assert "FAILED" in (tmp_path / "calibration.txt").read_text()
    assert (tmp_path / "calibration.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::enterprise_gamma.notices.ResultWarning")
def test_a_higher_cap_redoes_only_the_trials_that_it_cut_short(tmp_path):
    def run(folder, **more):
        return sim.calibrate(sim.PRESETS["radio"], tmp_path / folder, 4, 0, **(QUICK | more))

    short, resumed = run("a", max_draws=60), run("a", max_draws=2000, resume=True)
    kept = [short.trials[n] == resumed.trials[n] for n in short.trials]
    assert kept == [trial["fits"][""]["draws"] < 60 for trial in short.trials.values()]
    assert any(kept) and not all(kept)
    assert np.array_equal(resumed.ranks[F0], run("b", max_draws=2000).ranks[F0])
    with pytest.raises(eg.RunError, match="max_draws was 2000"):
        run("a", max_draws=60, resume=True)


def test_a_stopped_calibration_resumes_to_the_same_ranks(tmp_path):
    calls = []

    def stopping(rng):
        calls.append(None)
        if len(calls) == 3:
            raise MemoryError("no room")
        if len(calls) == 5:
            raise KeyboardInterrupt
        return spin_frequency(rng)

    with pytest.raises(KeyboardInterrupt):
        sim.calibrate(stopping, tmp_path, 5, **QUICK)
    part = sim.Calibration.load(tmp_path)
    assert part.failed == {1: "MemoryError: no room"} and len(part.ranks[F0]) == 2 and not part.passed
    assert "Only 3 of 5" in part.summary() and "1 of 5 trials failed" in part.summary()

    resumed = sim.calibrate(stopping, tmp_path, 6, resume=True, **QUICK)
    assert len(calls) == 5 + 1 + 4 and not resumed.failed
    with ThreadPoolExecutor(1) as executor:
        whole = sim.calibrate(spin_frequency, tmp_path / "whole", 6, part.seed, ess=20, executor=executor)
    assert np.array_equal(resumed.ranks[F0], whole.ranks[F0])

    saved = (tmp_path / "calibration.json").read_bytes()
    for experiment, options, said in [
        (spin_frequency, {}, "already holds"),
        (spin_frequency, {"resume": True, "seed": part.seed + 1}, "seed was"),
        (spin_frequency, {"resume": True, "ess": 30}, "ess was 20"),
        (spin_frequency, {"resume": True, "count": 2}, "at least that count"),
        (lambda rng: spin_frequency(rng, 2.0), {"resume": True}, "another set-up"),
        (lambda rng: (spin_frequency(rng)[0], {"F0": 0}), {"overwrite": True}, "none of the parameters"),
        (lambda rng: None, {"overwrite": True}, "must return"),
    ]:
        with pytest.raises((eg.RunError, eg.ModelError, eg.InputError), match=said):
            sim.calibrate(experiment, tmp_path, **(QUICK | {"count": 6} | options))
    assert (tmp_path / "calibration.json").read_bytes() == saved

    for change, said in [
        ({"version": 2}, "upgrade"),
        ({"trials": {"0": 1}}, "damaged"),
        ({"seed": ""}, "damaged"),
    ]:
        (tmp_path / "calibration.json").write_text(json.dumps(json.loads(saved) | change))
        with pytest.raises(eg.RunError, match=said):
            sim.calibrate(spin_frequency, tmp_path, 6, resume=True, **QUICK)


def test_unconverged_fits_are_ranked_and_reported(tmp_path):
    with pytest.warns(eg.ResultWarning, match="2 of 2 trials did not reach"):
        result = sim.calibrate(
            sim.PRESETS["wrong"], tmp_path, 2, 0, **(QUICK | {"ess": 200, "max_draws": 200})
        )
    assert result.unconverged == {0, 1} and len(result.ranks[F0]) == 2
