import numpy as np
import pytest
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_priors, gp_signals, parameter, selections, signal_base, utils, white_signals
from scipy import integrate, stats

import enterprise_gamma as eg
from enterprise_gamma import simulation as sim

YEAR = 365.25 * 86400
SILENT = sim.White(efac=0)
BACKENDS = {"P": 800.0, "L": 1400.0}


def test_residuals_have_the_covariance_that_enterprise_gives_them():
    like = sim.radio_pulsar(0, epochs=8, channels=2, backends=BACKENDS).psr
    spectrum, by_backend = (
        gp_priors.powerlaw(log10_A=-13.3, gamma=2),
        selections.Selection(selections.by_backend),
    )
    model = gp_signals.FourierBasisGP(spectrum, components=3)
    model += gp_signals.BasisGP(spectrum, utils.createfourierdesignmatrix_dm(nmodes=2), name="dm")
    model += gp_signals.EcorrBasisModel(log10_ecorr=parameter.Constant(-5.8), selection=by_backend)
    model += white_signals.MeasurementNoise(efac=1.5) + white_signals.TNEquadNoise(log10_tnequad=-6.0)
    pta = signal_base.PTA([model(like)])
    basis, variances = pta.get_basis({})[0], pta.get_ndiag({})[0]
    root = np.linalg.cholesky(np.diag(variances) + basis * pta.get_phi({})[0] @ basis.T)
    noise = {"spin": sim.Spectrum(-13.3, 2, components=3), "dm": sim.Spectrum(-13.3, 2, components=2)}
    white, rng = sim.White({"P": 1.5, "L": 1.5}, 1e-6, 10**-5.8), np.random.default_rng(1)
    draws = [sim.radio_pulsar(rng, like=like, white=white, **noise).psr.residuals for _ in range(1500)]
    whitened = np.linalg.solve(root, np.transpose(draws))
    assert np.abs(np.cov(whitened) - np.eye(16)).max() < 4 * np.sqrt(2 / 1500)


def test_the_exact_draw_has_the_covariance_of_its_spectrum():
    times, corner = np.array([0, 1, 4, 10]) * YEAR, 0.2
    spectrum = sim.Spectrum(-13, 3, np.log10(corner / YEAR))
    draws = np.array([curve(times) for curve in spectrum.draw_correlated(times, np.eye(150), 0)])

    def density(f):
        return 1e-26 / (12 * np.pi**2) * (f * f + corner**2) ** -1.5 * YEAR**2

    def covariance(lag):
        return integrate.quad(density, 0, 200, weight="cos", wvar=2 * np.pi * lag / YEAR, epsabs=0)[0]

    root = np.linalg.cholesky([[covariance(abs(a - b)) for a in times] for b in times])
    assert np.abs(np.cov(np.linalg.solve(root, draws.T)) - np.eye(4)).max() < 3.5 * np.sqrt(2 / 150)
    with pytest.raises(eg.InputError, match="drawn for"):
        sim.radio_pulsar(0, spin=spectrum.draw(times, 0))


@pytest.mark.parametrize("scope", ["total", "equad"])
def test_hermite_noise_has_its_moments(scope):
    """For alpha_1 alone, the mean is 2 alpha_0 alpha_1 and the mean square 1 + 2 alpha_1^2."""
    count, rng = 40_000, np.random.default_rng(0)
    white = sim.White(equad=4.0, hermite={1: 0.6}, scope=scope)
    noise = white.draw(10.0 * np.arange(count), np.full(count, 3.0), np.full(count, "L"), rng)
    scale = 5 if scope == "total" else 4
    assert noise.mean() == pytest.approx(0.96 * scale, abs=0.1)
    assert np.mean(noise**2) == pytest.approx(25 + 0.72 * scale**2, rel=0.03)


def test_outliers_are_uniform_over_the_period():
    mock = sim.radio_pulsar(0, epochs=2000, spin_frequency=100, white=sim.White(outlier_fraction=0.3))
    assert stats.binomtest(int(mock.outliers.sum()), 2000, 0.3).pvalue > 1e-3
    assert stats.kstest(mock.psr.residuals[mock.outliers], "uniform", (-0.005, 0.01)).pvalue > 1e-3
    assert stats.kstest((mock.psr.residuals / mock.psr.toaerrs)[~mock.outliers], "norm").pvalue > 1e-3


def test_pint_gives_the_files_the_same_residuals_and_columns(tmp_path):
    options = {"epochs": 15, "channels": 2, "backends": BACKENDS, "binary": True, "position": (200, -20)}
    mock = sim.radio_pulsar(1, offsets={"F0": 2e-8}, orbit=sim.Spectrum(-9), **options)
    paths = mock.write(tmp_path)
    real = eg.read_radio(paths["par"], paths["tim"])
    order = np.argsort(real.tim_lines)
    assert np.ptp(mock.psr.residuals) * 300 > 5
    assert np.ptp(real.residuals[order] - mock.psr.residuals) < 5e-9
    assert list(real.backend_flags[order]) == list(mock.psr.backend_flags)
    for name, column in zip(mock.psr.fitpars, mock.psr.Mmat.T, strict=True):
        theirs = real.Mmat[order, real.fitpars.index(name)]
        assert np.linalg.norm(column - theirs) < 1e-3 * np.linalg.norm(theirs), name

    before = real.residuals.copy()
    again = sim.radio_pulsar(2, like=real, offsets={"A1": 1e-4}, white=SILENT)
    assert np.array_equal(again.psr.residuals, 1e-4 * real.Mmat[:, real.fitpars.index("A1")])
    assert np.array_equal(real.residuals, before)
    with pytest.raises(eg.InputError, match="already exists"):
        again.write(tmp_path)
    again.write(tmp_path, overwrite=True)
    assert np.ptp(eg.read_radio(paths["par"], paths["tim"]).residuals - again.psr.residuals) < 5e-9


def test_a_made_up_pulsar_survives_a_feather_file(tmp_path):
    psr = sim.radio_pulsar(0).psr
    psr.save_feather(tmp_path / "mock.feather")
    mock = sim.radio_pulsar(1, like=FeatherPulsar.read_feather(tmp_path / "mock.feather"))
    assert np.array_equal(mock.psr.Mmat, psr.Mmat) and not np.array_equal(mock.psr.residuals, psr.residuals)
    with pytest.raises(eg.InputError, match="no par file"):
        mock.write(tmp_path)


@pytest.mark.parametrize(("orf", "expected"), [("hd", -0.1448), ("monopole", 1), ("dipole", 0), ("crn", 0)])
def test_the_background_has_its_correlations(orf, expected):
    psrs = [sim.radio_pulsar(0, position=(ra, 0)).psr for ra in (0, 90)]
    curves = sim.background(psrs, sim.Spectrum(-14, 0, components=5000), 0, orf)
    assert np.corrcoef([np.append(c.sines, c.cosines) for c in curves])[0, 1] == pytest.approx(
        expected, abs=0.035
    )


def test_an_array_shares_its_background_and_repeats_with_its_seed():
    options = {
        "common": sim.Spectrum(-13),
        "orf": "monopole",
        "radio_options": {"epochs": 400, "white": SILENT},
    }
    radio, gamma = sim.pulsar_array(5, radio=1, gamma=1, gamma_options={"count": 30}, **options)
    assert np.allclose(
        np.interp(gamma.psr.toas, radio.psr.toas, radio.psr.residuals),
        gamma.spin,
        atol=0.01 * np.ptp(radio.spin),
    )
    first, same, other = (sim.pulsar_array(seed, radio=2, **options)[1].psr for seed in (5, 5, 6))
    assert np.array_equal(first.residuals, same.residuals) and first.name != other.name


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: sim.radio_pulsar(None), "seed"),
        (lambda: sim.radio_pulsar(0, position=(10, 100)), "degrees"),
        (lambda: sim.radio_pulsar(0, offsets={"PB": 1}), "no column"),
        (lambda: sim.radio_pulsar(0, white=sim.White(equad=-6)), "logarithm"),
        (lambda: sim.radio_pulsar(0, white=sim.White(efac={"X": 1})), "each backend"),
        (lambda: sim.radio_pulsar(0, like=sim.radio_pulsar(0).psr, epochs=3), "made-up"),
        (lambda: sim.White(outlier_fraction=5), "between"),
        (lambda: sim.Spectrum(1e-14), "logarithm"),
        (lambda: sim.Spectrum(-14, 7), "corner"),
        (lambda: sim.pulsar_array(0), "number of pulsars"),
        (lambda: sim.pulsar_array(0, radio=2, orf="hellings"), "orf"),
        (lambda: sim.pulsar_array(0, radio=2, orf=lambda a, b: -1), "covariance"),
    ],
)
def test_bad_options(make, said):
    with pytest.raises(eg.InputError, match=said):
        make()
