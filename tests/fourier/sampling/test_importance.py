"""Bayes factors of arrays."""

import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma.sampler.evidence import bridge

from .. import quadrature
from ..mocks import compressed, mock_array
from ..quadrature import QUIET, log_evidence, smalls


def model(orf, psrs=None, **options):
    return quadrature.model(orf, psrs or smalls(4, -14.0), **options)


@pytest.fixture(scope="module")
def correlations(tmp_path_factory):
    folder = tmp_path_factory.mktemp("factor")
    return eg.bayes_factor(model("hd"), model("curn"), folder, error=0.06, seed=1, **QUIET), folder


def test_correlations_agree_with_quadrature(correlations):
    found, _ = correlations
    truth = log_evidence(model("hd")) - log_evidence(model("curn"))
    assert not found.problems and found.error <= 0.06 and abs(truth) > 0.3
    assert found.log_bayes_factor == pytest.approx(truth, abs=4 * found.error)


def test_a_vast_factor_over_a_model_with_no_parameter(tmp_path):
    pta, null = (model(orf, smalls(3, -13.5), red=False) for orf in ("curn", None))
    found = eg.bayes_factor(pta, null, tmp_path, seed=1, **QUIET)
    truth = log_evidence(pta, 10) - null.get_lnlikelihood({})
    assert truth > 1000 and found.runs[1] is None and "10^" in repr(found)
    assert found.log_bayes_factor == pytest.approx(truth, abs=4 * found.error)


def test_a_second_call_resumes_and_refines(correlations, monkeypatch):
    first, folder = correlations
    with monkeypatch.context() as patch:
        patch.setattr(bridge, "_bridge", None)
        again = eg.bayes_factor(model("hd"), model("curn"), folder, error=0.06, **QUIET)
        given = eg.bayes_factor(
            model("curn"), model("hd"), "unused", error=0.1, runs=first.runs[::-1], **QUIET
        )
    assert again.log_bayes_factor == first.log_bayes_factor == -given.log_bayes_factor
    finer = eg.bayes_factor(model("hd"), model("curn"), folder, error=0.8 * first.error, seed=1, **QUIET)
    assert finer.error <= 0.8 * first.error
    with pytest.raises(eg.RunError, match="not a run of this model"):
        eg.bayes_factor(model("curn"), model("hd"), folder, **QUIET)
    with pytest.raises(eg.RunError, match="the seed"):
        eg.bayes_factor(model("hd"), model("curn"), folder, seed=2, **QUIET)


def test_the_report_shows_an_attached_factor_until_the_run_is_replaced(correlations, tmp_path):
    found = eg.bayes_factor(model("hd"), model("curn"), correlations[1], label="<b>HD</b>", **QUIET)
    run = eg.sample(model("curn", red=False), tmp_path, ess=20, seed=1, **QUIET)
    run.attach(found)
    page = eg.load(tmp_path).report().read_text()
    assert f"ln B = {found.log_bayes_factor:.3f}" in page and "&lt;b&gt;HD" in page and "<b>HD" not in page
    assert "Bayes factor of <b>HD</b>" in run.summary()
    assert eg.sample(model("curn", red=False), tmp_path, ess=30, resume=True, **QUIET).statistics
    assert not eg.sample(model("hd", red=False), tmp_path, ess=20, overwrite=True, **QUIET).statistics


def test_a_reference_that_misses_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr(bridge, "_MOST_COUNT", 500)
    monkeypatch.setattr(bridge, "thinned", _narrow_when_fitted(bridge.thinned))
    with pytest.warns(eg.ResultWarning, match="not to be trusted"):
        found = eg.bayes_factor(model("curn", red=False), model(None, red=False), tmp_path, seed=1, **QUIET)
    assert "hardly overlaps" in found.problems[0] and "NOT TO BE TRUSTED" in repr(found)


def _narrow_when_fitted(thinned):
    return lambda draws, count: thinned(draws, count) * (count < 1000) - 15.9 * (count >= 1000)


def test_models_of_different_data_are_refused(tmp_path):
    other = compressed(mock_array(4, -14.0, 1, scatter=0.8))
    for null in (model("curn", other), model("curn", smalls(4, -14.0)[:3])):
        with pytest.raises(eg.ModelError, match="differ in the data of"):
            eg.bayes_factor(model("hd"), null, tmp_path, **QUIET)
    for error in (0, np.nan, "0.1"):
        with pytest.raises(eg.InputError, match="error is that of ln B"):
            eg.bayes_factor(model("hd"), model("curn"), tmp_path, error=error)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_errors_have_unit_pull_on_many_arrays(tmp_path):
    pulls = []
    for seed in range(20):
        psrs = smalls(3, (-14.8, -14.3, -13.8)[seed % 3], seed + 1)
        for over, under in (("hd", "curn"), ("curn", None)):
            models = model(over, psrs), model(under, psrs)
            found = eg.bayes_factor(
                *models, tmp_path / f"{seed}{over}", seed=2 * seed + (under is None), **QUIET
            )
            truth = log_evidence(models[0], 14) - log_evidence(models[1], 14)
            pulls.append((found.log_bayes_factor - truth) / found.error)
    print(f"{len(pulls)} pulls: mean {np.mean(pulls):.2f}, standard deviation {np.std(pulls):.2f}")
    assert abs(np.mean(pulls)) < 3 / np.sqrt(40) and abs(np.std(pulls) - 1) < 3 / np.sqrt(80)
