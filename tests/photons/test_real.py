"""Published pulsars: J1526-2744 (Burgay et al. 2024), B1957+20 (Clark et al. 2026) and J0030+0451 (NANOGrav)."""

import json
from dataclasses import replace

import emcee
import numpy as np
import pytest
from enterprise import constants
from enterprise.signals import gp_signals, selections, white_signals
from enterprise_extensions import blocks

import enterprise_gamma as eg
from benchmarks.peers.compare import by_width
from enterprise_gamma.data.demo import write_demo_files
from enterprise_gamma.data.events.ft1 import read_events, write_events
from enterprise_gamma.data.folding import arrivals
from enterprise_gamma.data.spacecraft.positions import locate
from enterprise_gamma.recipes.photons import NoiseOptions, photon_model
from tests.fits import assert_alike, draws, fit

pytestmark = pytest.mark.filterwarnings("ignore:.*after FINISH")


def j1526(data, folder, events="geocentred.fits"):
    source = data / "J1526-2744"
    psr = eg.GammaPulsar(source / "J1526-2744.par", source / events)
    return psr, fit(
        gp_signals.TimingModel() + eg.PhotonProfile(source / "J1526-2744_template.txt"), psr, folder, 2000
    )


def b1957(data, folder, events="geocentred.fits", par=None, template=None):
    source = data / "B1957+20" / "B1957+20_shoogle_input"
    psr = eg.GammaPulsar(par or f"{source}.par", source.parent / events)
    signals = photon_model(psr, template or f"{source}.prof", f"{source}.priors", NoiseOptions(), False)
    return psr, fit(signals, psr, folder, 1000)


@pytest.fixture(scope="module")
def simple(data, tmp_path_factory):
    return j1526(data, tmp_path_factory.mktemp("j1526"))


@pytest.fixture(scope="module")
def spider(data, tmp_path_factory):
    return b1957(data, tmp_path_factory.mktemp("b1957"))


def comparable(run):
    """Draws by short name, with separations from the first peak in place of the centres."""
    found = by_width({name.split("_", 1)[1]: run.posterior[name].ravel() for name in run.monitored})
    first = found.pop("profile_centre_0")
    return {name: (values - first) % 1 if "centre" in name else values for name, values in found.items()}


def assert_matches_shoogle(run, data, name):
    path = data.parent / "reference" / f"{name}.json"
    if not path.exists():
        pytest.skip("needs shoogle's posteriors, in `reference` beside the data")
    reference, ours = json.loads(path.read_text()), comparable(run)
    theirs = {f"timing_{key}": value for key, value in reference["timing_offsets"].items()}
    theirs |= {f"profile_{key}": value for key, value in reference["profile"].items()}
    theirs = by_width({key: value["mean"] + np.array([-1, 1]) * value["sd"] for key, value in theirs.items()})
    first = theirs.pop("profile_centre_0")
    for key, pair in theirs.items():
        if "centre" in key:
            pair = (pair.mean() - first.mean()) % 1 + np.array([-1, 1]) * np.hypot(pair.std(), first.std())
        print(
            f"{key}: {(ours[key].mean() - pair.mean()) / pair.std():.2f}, {ours[key].std() / pair.std():.2f}"
        )
        assert_alike(ours[key], pair, 0.25, 0.15)


def test_j1526_agrees_with_shoogle(simple, data):
    assert_matches_shoogle(simple[1], data, "J1526-2744")


def test_b1957_agrees_with_shoogle(spider, data):
    assert_matches_shoogle(spider[1], data, "B1957+20")


def test_neither_has_a_second_timing_solution(simple, spider):
    assert simple[1].solutions["weight"].tolist() == spider[1].solutions["weight"].tolist() == [1]


def test_b1957_gives_the_papers_limit_and_orbital_spectrum(spider):
    psr, run = spider
    limit = run.upper_limit("J1959+2048_red_noise_log10_A")
    assert 7.5e-14 < limit.value < 11e-14
    assert 0 < limit.error < 1e-14
    gamma = draws(run, "opv_gamma")
    assert np.median(draws(run, "opv_log10_A")) == pytest.approx(-7.89, abs=0.12)
    assert np.median(gamma) == pytest.approx(6.63, abs=0.6)
    unbroken = gamma[10 ** draws(run, "opv_log10_fc") * np.ptp(psr.toas) < 1]
    medians = np.median(draws(run, "opv_log10_A")), np.median(gamma)
    print(limit, "OPV: log10 A {:.2f}, gamma {:.2f};".format(*medians), unbroken.mean(), unbroken.std())
    assert (unbroken.mean(), unbroken.std()) == pytest.approx((5, 1), abs=0.3)
    assert run.arrays["spectrum/J1959+2048_opv/frequencies"][0] * constants.yr == pytest.approx(
        0.0788, abs=1e-3
    )


def test_b1957_gives_the_same_posterior_from_its_own_par_file(spider, data, tmp_path):
    first = comparable(spider[1])
    _, run = b1957(data, tmp_path, par=spider[1].parfile, template=spider[1].template)
    for name, values in comparable(run).items():
        assert_alike(values + first[name].mean() * name.startswith("timing"), first[name], 0.2, 0.15)


def test_j1526_is_unchanged_with_a_rebuilt_orbit(simple, data, tmp_path):
    first = comparable(simple[1])
    for name, values in comparable(j1526(data, tmp_path, "J1526-2744_gtsrcprob_cut.fits")[1]).items():
        assert_alike(values, first[name], 0.25, 0.15)


@pytest.mark.slow
def test_b1957_is_unchanged_with_a_rebuilt_orbit(data, tmp_path):
    """Times moved to the geocentre by r.n / c lack a term in the Earth's velocity, so it is put back first.

    It is v.r / c^2 for the part of r across the line of sight: about 1 us, which moves the position by 0.3 sigma.
    """
    psr, rebuilt = b1957(data, tmp_path / "local", "B1957+20_GPTA_DR1_wcut.fits")
    located, geocentred = locate(psr.events), read_events(data / "B1957+20" / "geocentred.fits")
    earth = arrivals.body_state("earth", located.events.mjds, "DE421")[1]
    across = located.positions - np.outer(located.positions @ psr.pos_t[0], psr.pos_t[0])
    terms = np.sum(earth * across / 1e3, axis=1) / arrivals.LIGHT_SPEED**2
    nearest = np.searchsorted(located.events.met, geocentred.met - 0.03)
    write_events(tmp_path / "mended.fits", replace(geocentred, met=geocentred.met + terms[nearest]))
    first = comparable(b1957(data, tmp_path / "geocentred", tmp_path / "mended.fits")[1])
    shifts = {name: (x.mean() - first[name].mean()) / x.std() for name, x in comparable(rebuilt).items()}
    print({name: round(float(shift), 2) for name, shift in shifts.items()})
    for name, values in comparable(rebuilt).items():
        assert_alike(values, first[name], 0.25, 0.15)


@pytest.mark.slow
def test_j1526_agrees_with_emcee_on_the_plain_likelihood(simple):
    """Clark et al., Fig. 2. The walkers start in a small ball, and share no code with our sampler."""
    psr, run = simple
    names = [name for name in psr.fitpars if name != "Offset"]
    scales = np.array([draws(run, f"timing_{name}").std() for name in names])
    turns = psr.spin_frequencies[:, None] * psr.Mmat[:, 1:] * scales

    def log_posterior(x):
        amplitudes, centres, widths = x[-6:-4], x[-4:-2], np.exp(x[-2:])
        if amplitudes.min() < 0 or amplitudes.sum() > 1 or widths.min() < 0.001 or widths.max() > 0.5:
            return -np.inf
        phases, pulse = psr.phases - turns @ x[:-6], 1 - amplitudes.sum()
        for amplitude, centre, width in zip(amplitudes, centres, widths, strict=True):
            distance, wraps = phases - centre - np.rint(phases - centre), int(5 * width + 0.5)
            for turn in range(-wraps, wraps + 1):
                pulse = pulse + amplitude * np.exp(-0.5 * ((distance + turn) / width) ** 2) / (
                    2.5066282746 * width
                )
        return np.log(psr.weights * pulse + 1 - psr.weights).sum()

    start = [0] * len(names) + [0.6, 0.3, 0.88, 0.43, np.log(0.07), np.log(0.1)]
    walkers = start + np.random.default_rng(0).normal(size=(64, len(start))) * (
        [0.1] * len(names) + [0.003] * 6
    )
    sampler = emcee.EnsembleSampler(64, len(start), log_posterior, moves=emcee.moves.DEMove())
    sampler.run_mcmc(emcee.State(walkers, random_state=np.random.RandomState(0).get_state()), 3000)
    x = sampler.get_chain(discard=600, flat=True).T
    theirs = {f"timing_{name}": row * scale for name, row, scale in zip(names, x, scales, strict=False)}
    theirs |= {f"profile_amplitude_{k}": x[k - 6] for k in (0, 1)} | {"profile_centre_1": (x[-3] - x[-4]) % 1}
    theirs |= {f"profile_sigma_{k}": np.exp(x[k - 2]) for k in (0, 1)}
    for name, values in comparable(run).items():
        assert_alike(values, theirs[name], 0.15, 0.1)


@pytest.mark.slow
def test_j0030_with_photons_agrees_with_radio_alone_and_is_no_wider(data, tmp_path):
    par, tim = (data / "J0030+0451" / f"J0030+0451_NANOGrav_9yv1.{ending}" for ending in ("gls.par", "tim"))
    backends = selections.Selection(selections.by_backend)
    signals = (
        gp_signals.TimingModel()
        + white_signals.MeasurementNoise(selection=backends)
        + white_signals.TNEquadNoise(selection=backends)
        + white_signals.EcorrKernelNoise(selection=backends)
        + blocks.red_noise_block(components=15, Tspan=12 * constants.yr)
    )
    alone = fit(signals, eg.read_radio(par, tim, ephem="DE421"), tmp_path / "alone", 500)
    _, events, template = write_demo_files(tmp_path)
    psr = eg.GammaPulsar(par, events, tim=tim, ephem="DE421")
    joint = fit(signals + eg.PhotonProfile(template), psr, tmp_path / "joint", 500)
    for name in (name for name in alone.monitored if "_timing_" in name and "Offset" not in name):
        first, second = alone.posterior[name], joint.posterior[name]
        print(name, (second.mean() - first.mean()) / first.std(), second.std() / first.std())
        assert abs(second.mean() - first.mean()) < first.std()
        assert second.std() < 1.15 * first.std()
