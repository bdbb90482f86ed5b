import numpy as np
import pytest
from enterprise.signals import parameter, signal_base, white_signals

import enterprise_gamma as eg
from enterprise_gamma.simulation import photon_pulsar, radio_pulsar


@pytest.fixture(scope="module")
def psr():
    return photon_pulsar(0, count=50).psr


def test_gaussian_priors_in_a_stock_pta_match_dense_algebra():
    psr = radio_pulsar(0, offsets={"F0": 2e-11}).psr
    timing = eg.TimingModel({"F0": (1e-11, 3e-12)}, relative=True)
    pta = signal_base.PTA([(timing + white_signals.MeasurementNoise(efac=parameter.Uniform(0.5, 3)))(psr)])
    column = psr.Mmat[:, psr.fitpars.index("F0")]
    flat = np.delete(psr.Mmat, psr.fitpars.index("F0"), axis=1)
    rest = np.linalg.qr(flat / np.linalg.norm(flat, axis=0), mode="complete")[0][:, flat.shape[1] :]

    def dense(efac):
        covariance = rest.T @ (np.diag((efac * psr.toaerrs) ** 2) + 9e-24 * np.outer(column, column)) @ rest
        data = rest.T @ (psr.residuals - 1e-11 * column)
        return -0.5 * (data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1])

    assert pta.get_lnlikelihood([1.0]) - pta.get_lnlikelihood([2.0]) == pytest.approx(
        dense(1) - dense(2), abs=1e-5
    )


def test_a_mean_is_the_parameters_value_as_a_number_or_as_par_text(psr):
    column = psr.fitpars.index("RAJ")
    for prior in ((5 + 20 / 60 + 0.36 / 3600, 1e-5), ("05:20:00.36", 0.036)):
        signal = eg.TimingModel({"RAJ": prior})(psr)
        assert (signal.means[column], signal.sigmas[column]) == pytest.approx((1e-4, 1e-5))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"PX": (1, 1)}, "not free"),
        ({"F0": (300, 0)}, "positive sigma"),
        ({"F0": (np.nan, 1)}, "finite mean"),
    ],
)
def test_a_bad_prior_is_named(psr, priors, message):
    with pytest.raises(eg.ModelError, match=message):
        eg.TimingModel(priors)(psr)


def test_a_pulsar_without_its_par_file_needs_offsets():
    with pytest.raises(eg.ModelError, match="relative=True"):
        eg.TimingModel({"F0": (300.0, 1e-9)})(radio_pulsar(0).psr)
