import json

import numpy as np
import pytest
from enterprise_extensions import hypermodel, sampler
from la_forge.core import Core

from enterprise_gamma.compat import extensions
from tests.fourier.mocks import array, common, prior_draws, red


@pytest.fixture(autouse=True)
def installed():
    extensions.install()


def test_a_prior_jump_gives_its_ratio_as_a_number():
    pta = array(common(prior="uniform", gamma_val=4.0))
    x = np.array([-15.0])
    y, ratio = sampler.JumpProposal(pta).draw_from_prior(x, 0, 1.0)
    assert isinstance(ratio, float) and ratio == pytest.approx(np.log(10) * (x - y)[0])


@pytest.mark.parametrize(
    ("psd", "moved"), [("powerlaw", "red_noise_log10_rho"), ("spectrum", "gw_log10_rho")]
)
def test_the_free_spectrum_jump_prefers_the_background(psd, moved):
    pta = array(red(psd="spectrum"), common(psd=psd))
    x = prior_draws(pta, 1)[0]
    y, ratio = sampler.JumpProposal(pta).draw_from_gw_rho_prior(x, 0, 1.0)
    (index,) = np.flatnonzero(x != y)
    assert moved in pta.param_names[index] and ratio == 0


def test_setup_sampler_runs_and_la_forge_reads_it(tmp_path):
    pta = array(red(psd="spectrum", components=2), common())
    sampler.setup_sampler(pta, outdir=str(tmp_path)).sample(prior_draws(pta, 1)[0], 100, isave=100)
    core = Core(chaindir=str(tmp_path), burn=0)
    last = np.array([core.get_param(name)[-1] for name in pta.param_names])
    assert core.get_param("lnlike")[-1] == pytest.approx(pta.get_lnlikelihood(last), abs=1e-4)


def test_a_hypermodel_lists_its_models_in_place_of_an_older_list(tmp_path):
    ptas = {0: array(red(), common(None)), 1: array(common())}
    (tmp_path / "model_params.json").write_text('{"0": ["old"]}')
    hypermodel.HyperModel(ptas).setup_sampler(outdir=str(tmp_path))
    listed = json.loads((tmp_path / "model_params.json").read_text())
    assert listed == {"0": ptas[0].param_names, "1": ptas[1].param_names}
