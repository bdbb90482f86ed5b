"""The profile's size changes in warm-up alone, and overlapping peaks are judged by their curve."""

import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma.data.demo import write_demo_files
from enterprise_gamma.data.events.templates import read_template
from enterprise_gamma.photons import profile
from enterprise_gamma.simulation import Template, photon_pulsar
from tests.fits import assert_alike, draws, fit, pull

TRUTH = Template([0.3, 0.3, 0.3], [0.2, 0.24, 0.7], [0.008, 0.008, 0.03])
FREE = eg.TimingModel() + eg.PhotonProfile()


def count(run):
    return sum("_amplitude_" in name for name in run.posterior)


@pytest.fixture(scope="module")
def smeared():
    """The par file's F0 is off by enough to merge two of the peaks."""
    return photon_pulsar(1, template=TRUTH, offsets={"F0": 4e-10}, count=1500).psr


@pytest.fixture(scope="module")
def grown(smeared, tmp_path_factory):
    return fit(FREE, smeared, tmp_path_factory.mktemp("run"))


def test_peaks_that_the_par_file_smears_are_found_in_the_first_run(smeared, grown, tmp_path):
    assert sum("_amplitude_" in name for name in eg.PTA([FREE(smeared)]).param_names) == 2
    assert count(grown) == 3 and any("gave the profile 3 peak" in notice for notice in grown.notices)
    np.testing.assert_allclose(np.sort(read_template(grown.template).widths), TRUTH.widths, rtol=0.2)
    assert abs(pull(grown, "timing_F0", 4e-10)) < 3.5
    given = fit(eg.TimingModel() + eg.PhotonProfile(TRUTH), smeared, tmp_path)
    assert_alike(draws(grown, "timing_F0"), draws(given, "timing_F0"), 0.3, 0.2)


def test_a_resized_run_resumes_as_an_unbroken_one(smeared, grown, tmp_path):
    short = fit(FREE, smeared, tmp_path, ess=20, max_draws=60)
    assert short.draws.shape[1] < grown.draws.shape[1]
    longer = fit(FREE, smeared, tmp_path, ess=400, resume=True)
    np.testing.assert_array_equal(longer.draws[:, : grown.draws.shape[1]], grown.draws)
    assert longer.manifest["priors"] == grown.manifest["priors"]


def test_a_template_or_a_request_keeps_the_size(smeared, tmp_path):
    two = eg.TimingModel() + eg.PhotonProfile(Template([0.6, 0.3], [0.23, 0.7], [0.03, 0.03]))
    run = fit(two, smeared, tmp_path / "template", ess=20)
    assert count(run) == 2 and any("with no template" in notice for notice in run.notices)
    assert count(fit(FREE, smeared, tmp_path / "kept", ess=20, reshape=False)) == 2


def test_a_resized_run_is_refused_for_a_bayes_factor(smeared, grown, tmp_path):
    pta = eg.PTA([FREE(smeared)])
    with pytest.raises(eg.RunError, match="reshape=False"):
        eg.bayes_factor(pta, pta, tmp_path, runs=(None, grown))


def curves(run):
    kinds = ("amplitude", "centre", "sigma")
    peaks = [[draws(run, f"{kind}_{k}") for k in range(count(run))] for kind in kinds]
    return profile.binned(np.moveaxis(peaks, 2, 0), 20)


@pytest.mark.slow
def test_judging_by_the_curve_leaves_the_posterior_as_it_is(smeared, tmp_path):
    """The spare peak sits on a chance clump a tenth of the time, so that bin's spread needs long chains."""
    spare = Template([0.3, 0.3, 0.25, 0.03], [0.2, 0.24, 0.7, 0.72], [0.008, 0.008, 0.03, 0.06])
    signals = eg.TimingModel() + eg.PhotonProfile(spare)
    run = fit(signals, smeared, tmp_path / "curve", ess=10_000)
    plain = fit(signals, smeared, tmp_path / "plain", ess=300, reshape=False, max_draws=30_000)
    for ours, theirs in zip(curves(run).T, curves(plain).T, strict=True):
        assert_alike(ours, theirs, 0.3, 0.3)
    written = read_template(run.template)
    curve = profile.binned(
        np.array([written.amplitudes, written.centres - run.facts["template_shift"], written.widths]), 20
    )
    assert np.all(np.abs(curve - curves(run).mean(axis=0)) < curves(run).std(axis=0))


def test_a_curve_that_has_not_converged_is_a_problem(smeared, tmp_path):
    spare = Template([0.3, 0.3, 0.25, 0.03], [0.2, 0.24, 0.7, 0.72], [0.008, 0.008, 0.03, 0.06])
    pta = eg.PTA([(eg.TimingModel() + eg.PhotonProfile(spare))(smeared)])
    with pytest.warns(eg.ResultWarning):
        run = eg.sample(
            pta, tmp_path, ess=5000, seed=1, workers=1, max_draws=50, figures=False, progress=False
        )
    assert any("of 500 wanted" in problem and "profile at phase" in problem for problem in run.problems)
    assert count(run) == 4 and not any("_profile_" in name for name in run.monitored)


@pytest.mark.slow
def test_the_demo_converges_with_no_template_and_again_from_what_it_wrote(tmp_path):
    par, events, _ = write_demo_files(tmp_path)
    first = fit(FREE, eg.GammaPulsar(par, events), tmp_path / "first", ess=1000)
    assert not any("Fit again" in notice for notice in first.notices)
    signals = eg.TimingModel() + eg.PhotonProfile(first.template)
    again = fit(signals, eg.GammaPulsar(first.parfile, events), tmp_path / "again", ess=1000)
    assert count(again) == count(first) > 6
    assert abs(pull(again, "timing_F0", 0)) < 0.15
