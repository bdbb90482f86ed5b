"""The optimal statistic, against enterprise_extensions and against simulation."""

import numpy as np
import pytest
from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic
from scipy.linalg import block_diag

import enterprise_gamma as eg
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.fourier.statistics.draws import array_job
from enterprise_gamma.fourier.statistics.optimal import _estimate, plot_correlations
from enterprise_gamma.fourier.statistics.pairs import (
    Correlator,
    Filtered,
    hellings_downs,
    pair_covariance,
    separations,
)
from enterprise_gamma.fourier.statistics.scrambles import Scrambler

from ..mocks import array, common, compressed, mock_array, red
from ..quadrature import QUIET

ORFS = ["hd", "monopole", "dipole"]


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    smalls = compressed(mock_array(7))
    pta = array(red(), common(None, gamma_val=4.0), smalls=smalls)
    return smalls, pta, eg.sample(pta, tmp_path_factory.mktemp("curn"), 50, seed=1, **QUIET)


@pytest.fixture(scope="module")
def simulated(sampled):
    """Filtered data, and many draws of X for a Hellings-Downs background."""
    pta = sampled[1]
    correlator = Correlator(pta, array_job(pta).model)
    filtered = correlator(np.r_[np.tile([4.0, -15.0], 7), -14.3])
    overlaps, Z = correlator.square(hellings_downs(correlator.angles)), block_diag(*filtered.Z)
    covariance = Z + Z @ np.kron(overlaps, np.eye(6)) @ Z
    X = np.random.default_rng(0).multivariate_normal(np.zeros(42), covariance, 20_000).reshape(-1, 7, 6)
    return correlator, filtered, overlaps, X


def test_each_draw_has_the_stock_values(sampled):
    smalls, pta, run = sampled
    found = eg.optimal_statistic(pta, run, 10, orfs=["HD", *ORFS[1:]], **QUIET)
    stock = OptimalStatistic(smalls, pta=pta, gamma_common=4.0)
    for place, x in ((0, run.draws[0, 0]), (-1, run.draws[-1, -1])):
        params = pta.map_params(x[:-2])
        power, error = stock.compute_os(params)[-2:]
        assert (found.power[place] / power, found.snr[place]) == pytest.approx((1, power / error))
        powers, errors = stock.compute_multiple_corr_os(params, correlations=ORFS)[-2:]
        np.testing.assert_allclose(
            [found.joint_power[place], found.joint_error[place]], [powers, errors], 1e-5
        )


def test_the_pair_covariance_is_that_of_simulated_data(simulated):
    correlator, filtered, overlaps, X = simulated
    products = (X @ X.swapaxes(1, 2))[:, *correlator.upper]
    exact = pair_covariance(filtered, overlaps)
    scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    assert np.abs(np.triu(exact / scale, 1)).max() > 0.2
    np.testing.assert_allclose(np.cov(products.T) / scale, exact / scale, atol=0.06)


def test_each_frequencys_power_is_unbiased(simulated):
    correlator, filtered, _, X = simulated
    template = hellings_downs(correlator.angles)[None]
    found = np.array(
        [_estimate(filtered._replace(X=own), template, correlator.upper).bin_power for own in X[:3000]]
    )
    np.testing.assert_array_less(
        abs(found.mean(0) - filtered.spectrum[::2]), 4 * found.std(0) / np.sqrt(3000)
    )


def test_a_trial_is_the_statistic_of_the_turned_data_or_of_the_moved_pulsars(simulated):
    correlator, filtered, _, _ = simulated
    rng, template = np.random.default_rng(1), hellings_downs(correlator.angles)[None]

    def snr(data, overlaps=template):
        found = _estimate(data, overlaps, correlator.upper)
        return found.power / found.error

    scrambler = Scrambler(correlator, hellings_downs, True)
    scrambler.add(filtered, filtered.power / _estimate(filtered, template, correlator.upper).error)
    scrambler.finish()
    phases, positions = rng.uniform(0, 7, (3, 1, 7)), rng.normal(size=(1, 7, 3))
    blocks = np.array([[np.cos(phases), -np.sin(phases)], [np.sin(phases), np.cos(phases)]])[:, :, :, 0].T
    R = np.array([block_diag(*own.swapaxes(1, 2)) for own in blocks])
    turned = Filtered((R @ filtered.X[..., None])[..., 0], R @ filtered.Z @ R.swapaxes(1, 2), *filtered[2:])
    assert scrambler.shifted(phases)[0] == pytest.approx(snr(turned), abs=1e-5)
    moved = hellings_downs(separations(positions)[:, *correlator.upper])
    assert scrambler.scrambled(positions)[0] == pytest.approx(snr(filtered, moved))


def test_p_values_and_the_report(sampled):
    _, pta, run = sampled
    options = {"phase_shifts": 700, "sky_scrambles": 600, "pair_covariance": True, "progress": False}
    found, again = (eg.optimal_statistic(pta, run, 40, workers=workers, **options) for workers in (1, 2))
    np.testing.assert_array_equal(found.shifted_snr, again.shifted_snr)
    assert found.p_values["phase shifts"] == (1 + (found.shifted_snr >= found.snr.mean()).sum()) / 701
    assert abs(found.shifted_snr.mean()) < 0.2 and found.scrambled_snr.shape == (600,)
    run.attach(found)
    page = eg.load(run.directory).report().read_text()
    assert "of 600 sky scrambles" in page and 'alt="Optimal statistic"' in page
    with pytest.raises(InputError, match="orfs must be among"):
        eg.optimal_statistic(pta, run, orfs="quadrupole")


def test_the_figure_shows_the_optimal_statistic():
    smalls = compressed(mock_array(6))
    pta, params = array(common(None, gamma_val=4.0), smalls=smalls), {"gw_log10_A": -14.5}
    angles, powers, errors, amplitude, _ = OptimalStatistic(smalls, pta=pta, gamma_common=4.0).compute_os(
        params
    )
    axes = plot_correlations(pta, params, bins=99).axes[0]
    order = np.argsort(angles)
    np.testing.assert_allclose(axes.containers[0][0].get_xydata(), np.c_[np.degrees(angles), powers][order])
    assert axes.lines[1].get_ydata()[-1] / amplitude == pytest.approx(0.25)
    point = plot_correlations(pta, params, bins=1).axes[0].containers[0][0].get_ydata()
    np.testing.assert_allclose(np.array(point, dtype=float), np.average(powers, weights=errors**-2))


def test_the_figure_refuses_what_would_mislead():
    with pytest.raises(ModelError, match="orf=None"):
        plot_correlations(array(common()), [4.0, -14.0])
    with pytest.raises(ModelError, match='named "gw"'):
        plot_correlations(array(red()), np.tile([4.0, -14.0], 4))
    with pytest.raises(InputError, match="gw_gamma is missing"):
        plot_correlations(array(common(None)), {"gw_log10_A": -14.0})
