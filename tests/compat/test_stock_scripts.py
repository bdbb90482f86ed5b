"""Scripts as enterprise_extensions' users have them, with only the changes that docs/workflow.md lists."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from enterprise_extensions import hypermodel, models, sampler
from la_forge import core, diagnostics, rednoise

import enterprise_gamma as eg

pytestmark = pytest.mark.filterwarnings("ignore:.*(NOT CONVERGED|non-interactive)")


@pytest.fixture(autouse=True)
def seeded():
    np.random.seed(0)
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("psd", "setup"), [("powerlaw", sampler.setup_sampler), ("spectrum", eg.setup_sampler)]
)
def test_a_single_pulsar_noise_run(tmp_path, psd, setup):
    psr = eg.simulation.radio_pulsar(0, spin=eg.simulation.Spectrum(-13.0)).psr
    pta = models.model_singlepsr_noise(psr, psd=psd, components=4)
    x0 = np.hstack([p.sample() for p in pta.params])
    setup(pta, outdir=str(tmp_path)).sample(x0, 450)
    setup(pta, outdir=str(tmp_path), resume=True).sample(x0, 1200)

    chain = core.Core(chaindir=str(tmp_path))
    chain.set_rn_freqs(Tspan=np.ptp(psr.toas), nfreqs=4)
    diagnostics.plot_chains(chain, show=False, save=str(tmp_path / "chains.png"))
    assert (tmp_path / "chains.png").stat().st_size > 10_000
    rednoise.plot_rednoise_spectrum(
        psr.name, [chain], rn_types=["_red_noise"], show_figure=False, plotpath=str(tmp_path / "spectrum.png")
    )
    assert (tmp_path / "spectrum.png").stat().st_size > 10_000

    fresh = models.model_singlepsr_noise(psr, psd=psd, components=4)
    for row in chain.chain[::10]:
        assert row[-3] == pytest.approx(fresh.get_lnlikelihood(row[:-4]), abs=1e-3)
    assert np.array_equal(eg.load(tmp_path).draws[0], chain.chain[chain.burn :, :-2])


@pytest.mark.parametrize("setup", [hypermodel.HyperModel.setup_sampler, eg.setup_sampler])
def test_a_comparison_of_two_array_models(tmp_path, setup):
    psrs = [mock.psr for mock in eg.simulation.pulsar_array(0, radio=2)]
    noise = {f"{psr.name}_L_{key}": v for psr in psrs for key, v in (("efac", 1), ("log10_t2equad", -9))}
    ptas = {
        0: models.model_1(psrs, noisedict=noise, components=3),
        1: models.model_2a(psrs, noisedict=noise, components=3, n_gwbfreqs=3, gamma_common=13 / 3),
    }
    hyper = hypermodel.HyperModel(ptas)
    setup(hyper, outdir=str(tmp_path)).sample(hyper.initial_sample(), 800)

    chain = core.HyperModelCore(chaindir=str(tmp_path))
    diagnostics.plot_chains(chain.model_core(1), show=False, save=str(tmp_path / "chains.png"))
    assert (tmp_path / "chains.png").stat().st_size > 10_000
    run = eg.load(tmp_path)
    assert set(np.rint(run.posterior["nmodel"][0])) == {0, 1}
    assert run.to_core().model_core(0).params[:-4] == ptas[0].param_names
    assert np.isfinite(hyper.get_lnprior(eg.initial_point(hyper)))
