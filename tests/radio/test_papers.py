"""The results of Vallisneri & van Haasteren (2017) and of Lentati et al. (2014). Run with -s to see the figures."""

import copy

import numpy as np
import pytest
from enterprise.pulsar import Pulsar
from enterprise.signals import gp_priors, gp_signals, white_signals

import enterprise_gamma as eg
from enterprise_gamma.data.folding.clocks import required_clocks
from enterprise_gamma.hermite.evidence import hermite_evidence
from enterprise_gamma.simulation import White, radio_pulsar
from tests.radio_models import Uniform, chain_of, plain

pytestmark = pytest.mark.slow
QUIET = {"seed": 1, "progress": False, "figures": False, "workers": 1}
TABLE_1 = {1: 0.1, 2: 0.2, 3: 0.4}


def load(data, name):
    return eg.read_radio(next((data / name).glob("*.par")), next((data / name).glob("*.tim")), ephem="DE421")


def red_noise():
    spectrum = gp_priors.powerlaw(log10_A=Uniform(-18, -11), gamma=Uniform(0, 7))
    return gp_signals.FourierBasisGP(spectrum, components=20)


@pytest.mark.parametrize("reader", ["tempo2", "pint"])
def test_j1643_has_the_three_published_outliers(data, tmp_path, reader):
    psr, level = load(data, "J1643-1224"), Uniform(-10, -4)
    mixture = eg.OutlierMixture(period=1 / np.mean(psr.spin_frequency))
    if reader == "pint":
        par, tim = (str(next((data / "J1643-1224").glob(pattern))) for pattern in ("*.par", "*.tim"))
        with required_clocks(tim):
            psr = Pulsar(par, tim, ephem="DE421", timing_package="pint")
    white = plain(0.1, 10) + white_signals.TNEquadNoise(level) + gp_signals.EcorrBasisModel(level)
    run = eg.sample(eg.PTA([(white + red_noise() + mixture)(psr)]), tmp_path, 1000, **QUIET)
    table = run.outliers
    print(np.sort(table["probability"])[-4:], np.median(run.posterior[f"{psr.name}_efac"]))
    assert np.floor(table["mjd"][table["probability"] > 0.5]).tolist() == [53388, 54072, 54765]
    assert np.sort(table["probability"])[-4] < 0.1
    if reader == "tempo2":
        return
    # enterprise_outliers' values, printed to two decimals. It read the files with PINT, which frees DMX_0001 too.
    for name, peer in (("efac", [0.96, 1.05, 1.14]), ("log10_tnequad", [-5.81, -5.75, -5.70])):
        assert np.quantile(run.posterior[f"{psr.name}_{name}"], [0.05, 0.5, 0.95]) == pytest.approx(
            peer, abs=0.02
        )


def test_the_mixture_undoes_the_bias_of_the_simulated_outliers(data, tmp_path):
    psr, model = load(data, "outlier-sim"), plain(0.1, 10) + red_noise()

    def fit(name, signals, pulsar):
        run = eg.sample(eg.PTA([signals(pulsar)]), tmp_path / name, 600, **QUIET)
        efac = run.posterior[f"{psr.name}_efac"]
        print(f"{name}: EFAC {efac.mean():.3f} +- {efac.std():.3f}")
        return run, efac

    run, robust = fit("mixture", model + eg.OutlierMixture(), psr)
    chances = run.outliers["probability"]

    def without(threshold):
        cut = copy.copy(psr)
        cut.filter_data(chances[psr.iisort] < threshold)  # It takes a mask in the file's order.
        return cut

    biased, removed = fit("gaussian", model, psr)[1], fit("removed", model, without(0.5))[1]
    again = fit("mixture on clean data", model + eg.OutlierMixture(), without(0.5))[0].outliers["probability"]
    print(f"Highest probabilities: {np.sort(chances)[::-1][:6].round(3)}; on clean data {again.max():.3f}")
    assert (chances > 0.5).sum() == 3
    assert biased.mean() - removed.mean() > 3 * removed.std()
    assert again.max() < 0.5
    # The weakest of the three is in doubt, so the mixture blends the fits with and without it.
    doubt, kept = 1 - np.sort(chances)[-3], fit("two removed", model, without(np.sort(chances)[-2]))[1]
    blend = np.where(
        np.random.default_rng(0).random(20_000) < doubt, np.resize(kept, 20_000), np.resize(removed, 20_000)
    )
    print(f"blend: EFAC {blend.mean():.3f} +- {blend.std():.3f}")
    assert abs(robust.mean() - blend.mean()) < 0.25 * removed.std()
    assert robust.std() == pytest.approx(blend.std(), rel=0.15)


def even_pulsar(seed, count, alphas):
    """TOAs a fortnight apart over eight years if there are 216, each with an error of a microsecond."""
    like = radio_pulsar(0, epochs=count, years=8.3).psr
    like.toaerrs = np.full(count, 1e-6)
    return radio_pulsar(seed, like=like, white=White(hermite=alphas)).psr


def test_table_1():
    signals = white_signals.MeasurementNoise(efac=Uniform(0.1, 10)) + eg.HermiteNoise((1, 2, 3))
    draws = chain_of(eg.PTA([signals(even_pulsar(1, 10_000, TABLE_1))]), 800)
    for name, truth in {"efac": 1.0, **{f"hermite_alpha_{n}": alpha for n, alpha in TABLE_1.items()}}.items():
        print(f"{name}: {draws[name].mean():.4f} +- {draws[name].std():.4f}")
        assert abs(draws[name].mean() - truth) < 3.5 * draws[name].std()
        assert 0.003 < draws[name].std() < 0.007


def simulation(alphas):
    """The Hermite fit's timing errors over the Gaussian fit's, each fit's EFAC, and the evidence."""
    psr, model = even_pulsar(1, 216, alphas), plain(0.1, 10)
    pta = eg.PTA([(model + eg.HermiteNoise((1, 2, 3)))(psr)])
    gaussian, hermite = chain_of(eg.PTA([model(psr)]), 1500), chain_of(pta, 1500)
    timing = [name for name in gaussian if name.startswith("timing") and "Offset" not in name]
    ratios, evidence = (
        np.array([hermite[n].std() / gaussian[n].std() for n in timing]),
        hermite_evidence(pta, 1),
    )
    print(f"Timing errors, Hermite over Gaussian: {ratios.round(2)}; {evidence}")
    print(f"Gaussian EFAC {gaussian['efac'].mean():.2f} +- {gaussian['efac'].std():.2f}")
    print({name: f"{x.mean():.2f} +- {x.std():.2f}" for name, x in hermite.items() if "timing" not in name})
    assert all(abs(hermite[name].mean()) < 3.5 * hermite[name].std() for name in timing)
    return ratios, gaussian["efac"], hermite["efac"], evidence


def test_simulation_1():
    ratios, gaussian, hermite, evidence = simulation(TABLE_1)
    assert 0.35 < ratios.mean() < 0.65
    assert abs(gaussian.mean() - 1.6) < 3 * gaussian.std()
    assert abs(hermite.mean() - 1) < 3 * hermite.std()
    assert evidence.log_bayes_factor > 5 + 3 * evidence.error


def test_simulation_2():
    ratios, gaussian, hermite, evidence = simulation({})
    assert ratios == pytest.approx(1, abs=0.12)
    assert abs(gaussian.mean() - 1) < 3 * gaussian.std()
    assert hermite.std() > 2 * gaussian.std()
    assert evidence.log_bayes_factor < 0
