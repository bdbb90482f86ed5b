import shutil

import arviz
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from la_forge import diagnostics, rednoise
from la_forge.core import Core
from scipy.signal import lfilter

import enterprise_gamma as eg
from enterprise_gamma.results.diagnostics import diagnose, quantile_error
from tests import small_models as models


@pytest.fixture(scope="module", params=["powerlaw", "spectrum"])
def run(request, tmp_path_factory):
    return eg.sample(models.radio(psd=request.param), tmp_path_factory.mktemp("run"), 40, **models.QUICK)


def test_la_forge_reads_and_plots_a_run(run, tmp_path):
    on_disk, direct = Core(chaindir=str(run.directory), burn=0), run.to_core()
    assert np.array_equal(on_disk.chain, direct.chain) and on_disk.params == direct.params
    assert all(
        np.array_equal(direct.get_param(name), draws.T.ravel()) for name, draws in run.posterior.items()
    )
    psr = models.radio_pulsar()
    assert direct.rn_freqs == pytest.approx(np.arange(1, 5) / np.ptp(psr.toas))
    diagnostics.plot_chains(on_disk, pars=run.monitored[:2], show=False, save=str(tmp_path / "chains.png"))
    axes, _ = rednoise.plot_rednoise_spectrum(
        psr.name, [direct], rn_types=["_red_noise"], show_figure=False, return_plot=True, plot_2d_hist=False
    )
    assert -7 < axes[0].lines[0].get_ydata()[0] < -4 and (tmp_path / "chains.png").exists()
    rednoise.plt.close("all")


def test_arviz_finds_the_same_ess(run):
    data, name = run.to_arviz(), run.monitored[0]
    assert np.array_equal(data.posterior[name], run.posterior[name])
    assert data.sample_stats["lp"].shape == run.log_likelihood.shape
    assert float(arviz.ess(data, var_names=[name])[name]) == pytest.approx(run.ess[name])


def test_limits_and_missing_products(run):
    name = next(name for name in run.monitored if "log10_" in name)
    with pytest.warns(eg.ResultWarning, match="log-uniform"):
        assert run.upper_limit(name).value == np.quantile(10 ** run.posterior[name], 0.95)
    for call, error in (
        (lambda: run.upper_limit("other"), eg.InputError),
        (lambda: run.parfile, eg.RunError),
        (lambda: run.outliers, eg.RunError),
        (lambda: eg.load(run.directory, burn=0.5), eg.InputError),
        (lambda: eg.load(run.directory / "absent"), eg.RunError),
    ):
        with pytest.raises(error):
            call()


@pytest.mark.parametrize("scale", [1.0, 1e-20])
def test_diagnostics_of_a_known_process_at_any_scale(scale):
    noise = np.random.default_rng(0).standard_normal((2, 20_000))
    draws = scale * lfilter([0.6], [1, -0.8], noise)
    found = diagnose(np.dstack([draws, draws + scale * np.array([[0], [1]]), 0 * draws]), [0, 1, 2])
    assert found.ess[0] == pytest.approx(40_000 / 9, rel=0.15) and found.rhat[0] < 1.01 < found.rhat[1]
    assert (found.ess[2], found.rhat[2]) == (0, np.inf)
    assert quantile_error(scale * noise, 0.5) / scale == pytest.approx(np.sqrt(np.pi / 2 / 40_000), rel=0.3)


def stock_directory(folder, rows, name="chain_1.txt"):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "pars.txt").write_text("J0030+0451_efac\ngw_log10_A\n")
    np.savetxt(folder / name, rows, delimiter="\t")
    return folder / name


ROWS = np.random.default_rng(1).standard_normal((1000, 6))


def test_a_stock_chain_loses_its_burn_in_and_gets_a_verdict(tmp_path):
    drifting = ROWS + 5 * (np.arange(1000) < 200)[:, None]
    stock_directory(tmp_path, drifting, "chain_1.0.txt")
    run = eg.load(tmp_path)
    assert run.converged and np.array_equal(run.posterior["gw_log10_A"], ROWS[None, 250:, 1])
    assert "NOT CONVERGED" in eg.load(tmp_path, burn=0).problems[0]


@given(st.integers(0, 700))
def test_a_chain_cut_anywhere_gives_its_whole_rows(tmp_path_factory, size):
    path = stock_directory(tmp_path_factory.getbasetemp() / "cut", ROWS[:5])
    path.write_bytes(text := path.read_bytes()[:size])
    run = eg.load(path.parent, burn=0)
    assert np.array_equal(run.draws[0], ROWS[: text.count(b"\n"), :4]) and not run.converged


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("pars.txt", "", r"no pars\.txt"),
        ("pars.txt", "one\n", "has 6 columns"),
        ("chain_1.txt", "1 2 3 4 5 6\n1 2\n", "cannot be read as a chain"),
        ("chain_1.0.txt", "", "two runs"),
    ],
)
def test_a_bad_stock_directory_is_refused(tmp_path, name, text, message):
    stock_directory(tmp_path, ROWS[:5])
    (tmp_path / name).write_text(text)
    with pytest.raises(eg.RunError, match=message):
        eg.load(tmp_path)
