"""Coefficients that can follow either of two sets of TOAs: the labels must be those of enumeration."""

import numpy as np
import pytest
from enterprise.signals import gp_signals, white_signals

import enterprise_gamma as eg
from enterprise_gamma.outliers import kernels
from enterprise_gamma.outliers.moves import LabelMove
from enterprise_gamma.sampler.sampling import job_of
from enterprise_gamma.simulation import photon_pulsar, radio_pulsar
from tests import cluster_cases as cases

QUIET = {"seed": 1, "progress": False, "figures": False, "workers": 1}
CASES = {
    **{f"split {own}": lambda own=own: cases.split_epoch(4, own) for own in cases.SPELLINGS},
    "split of 2": lambda: cases.split_epoch(2),
    "split of 64": lambda: cases.split_epoch(64),
    "one of 96": lambda: cases.outvoted(96),
    "far single": cases.far_epoch,
    "far pair": lambda: cases.far_epoch(2, "kernel"),
    "jump on two": cases.jump,
    "jump on all others": lambda: cases.jump((0, 0, 4e-4, 4e-4), reference=True),
    "jump over epochs": lambda: cases.jump(spelling="basis"),
    "jump with a prior": lambda: cases.jump((1e-3,), prior=(0, 4e-4)),
    "dmx alone": lambda: cases.dmx_bin(3, None),
    "epoch in a dmx": cases.dmx_bin,
    "process in a dmx": lambda: cases.dmx_bin(4, "process"),
    "jump across bins": cases.jump_across_bins,
    "red noise": cases.red_noise,
    "free ecorr, even odds": lambda: cases.bad_epochs((4,)),
    "free ecorr, three epochs": lambda: cases.bad_epochs((30, -25, 28), 2, "basis", epochs=30),
    "free ecorr, two sizes": lambda: cases.bad_epochs((80, 4)),
    "free ecorr, three sizes": lambda: cases.bad_epochs((-4.5, -50, 14.5), 2, "basis", seed=22),
}


def chain_on(pta):
    job, rng = job_of(pta), np.random.default_rng(1)
    job.prepare(rng)
    return job.chain(rng)


def probabilities(chain, count):
    chain.warm_up()
    rows, total = chain.model.rows(chain.state.values)[-1], 0.0
    for _ in range(count):
        chain.advance()
        total += rows.probabilities(chain.state)
    return total / count


@pytest.mark.parametrize("name", CASES)
def test_the_probabilities_are_those_of_enumeration(name):
    case = CASES[name]()
    truth = case.probabilities()
    assert truth.max() > 0.1
    assert probabilities(chain_on(case.pta()), 600) == pytest.approx(truth, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_long_chains_agree_with_enumeration(name):
    case = CASES[name]()
    assert probabilities(chain_on(case.pta()), 20_000) == pytest.approx(case.probabilities(), abs=0.02)


def test_the_kernel_alone_keeps_every_labelling_in_proportion():
    """High odds of an outlier make many labellings likely, so that a fault in the anchors' weights would show."""
    case, rng = cases.dmx_bin(5), np.random.default_rng(1)
    chain, rows = chain_on(case.pta()), np.concatenate(case.suspects)
    clusters, residuals, variances = LabelMove(chain.model).look(chain.state)
    members, effects, own = kernels.unpack(clusters.table[-1], *clusters[1:])
    assert np.array_equal(members[:own], rows)
    odds, logs = np.full(len(case.psr.toas), 11.5), np.full(32, -np.inf)
    for code in range(1, 32):
        kept = np.append(code >> np.arange(5) & 1, np.isfinite(variances[members[5:]])) > 0
        scales = np.sqrt(variances[members[kept]])
        columns = np.column_stack([effects, residuals[members]])[kept] / scales[:, None]
        *pivots, miss = np.linalg.qr(np.vstack([columns, np.zeros(3)]), mode="r").diagonal()
        logs[code] = 11.5 * (~kept).sum() - miss**2 / 2 - np.log(np.abs([*pivots, *2.5066 * scales])).sum()
    truth, counts, good = np.exp(logs - np.logaddexp.reduce(logs)), np.zeros(32), np.ones(len(odds), bool)
    chosen, tries = np.array([len(clusters.table) - 1]), np.full(len(clusters.table), 40)
    for _ in range(6000):
        kernels.relabel(chosen, tries, *clusters, residuals, 1 / variances, odds, good, rng)
        counts[good[rows] @ 2 ** np.arange(5)] += 1
    assert (truth > 0.01).sum() >= 8 and counts[0] == 0
    assert np.abs(counts - 6000 * truth).max() < 4 * np.sqrt(6000 * truth.max())


@pytest.mark.filterwarnings("ignore::enterprise_gamma.notices.ResultWarning")
def test_chains_that_stick_in_different_fits_are_a_problem(tmp_path, monkeypatch):
    """Each chain has the move only until it reaches a fit of its own."""
    case, stock, sides = cases.split_epoch(), LabelMove.step, []

    def until_parted(self, state, rng):
        sides.extend([self] * (self not in sides))
        wild = self.outliers(state.values).probabilities(state)[case.suspects[sides.index(self)]]
        return state if wild.min() > 0.9 else stock(self, state, rng)

    monkeypatch.setattr(LabelMove, "step", until_parted)
    with pytest.warns(eg.ResultWarning, match="DISAGREE ON THE OUTLIERS: 4 TOA"):
        run = eg.sample(case.pta(), tmp_path, 300, max_draws=200, **QUIET)
    assert any("DISAGREE" in problem for problem in run.problems)


def test_a_chain_that_has_learnt_its_jumps_goes_on_bit_for_bit():
    case = cases.bad_epochs((4,))
    case.add_column("JUMP1", np.isin(np.arange(96), [0, 50]))
    case.psr.residuals[0] += 1e-4
    first, second = chain_on(case.pta()), chain_on(case.pta())
    first.warm_up()
    saved = first.save()
    assert saved["LabelMove/doubted"][0] and saved["EcorrMove/tier"][20] == 0
    second.restore(saved)
    second.rng.bit_generator.state = first.rng.bit_generator.state
    assert np.array_equal([first.step() for _ in range(30)], [second.step() for _ in range(30)])


def test_the_conditional_is_the_dense_likelihood_at_any_ecorr():
    """One epoch is all outliers. The determinant of ECORR counts, as the Gibbs move steps in it."""
    case, rng = cases.bad_epochs(), np.random.default_rng(0)
    chain = chain_on(case.pta())
    state, good = chain.state, (rng.random(96) > 0.2) & (np.arange(96) >= 4)
    rows, name = chain.model.rows(state.values)[0], next(key for key in state.values if "log10_ecorr" in key)
    for level in (-8.0, -6.5, -5.0):
        z, errors = rng.standard_normal(len(state.z)), case.psr.toaerrs[good]
        covariance = np.eye(len(errors)) + 100**level * case.covariance[good][:, good] / np.outer(
            errors, errors
        )
        unit = rows.residuals(z)[good] / errors
        dense = -0.5 * (unit @ np.linalg.solve(covariance, unit) + np.linalg.slogdet(covariance)[1])
        assert rows.conditional(good, state.values | {name: level})(z)[0] == pytest.approx(dense, rel=1e-8)


def test_a_run_reports_them(tmp_path):
    case = cases.dmx_bin()
    run = eg.sample(case.pta(), tmp_path, 600, **QUIET)
    assert run.converged
    assert run.outliers["probability"] == pytest.approx(case.probabilities(), abs=0.08)


def test_a_chain_leaves_a_state_in_which_no_toa_fixes_a_jump():
    case = cases.jump((0, 0, 3e-4))
    chain = chain_on(case.pta())
    b = chain.model.coefficients(chain.state.z)
    chain.state = chain.model.state(chain.state.values, np.append(b[:-1], 1e-3))
    assert probabilities(chain, 50) == pytest.approx(case.probabilities(), abs=0.02)


@pytest.mark.filterwarnings("ignore::enterprise_gamma.notices.ResultWarning")
@pytest.mark.parametrize("make", [cases.split_epoch, cases.jump, lambda: cases.bad_epochs((10,))])
def test_ptmcmc_finds_them_too(make, tmp_path):
    case = make()
    pta = case.pta()
    run = eg.setup_sampler(pta, tmp_path, seed=1).sample(eg.initial_point(pta), 5000, thin=2)
    assert run.outliers["probability"] == pytest.approx(case.probabilities(), abs=0.1)


def test_compression_follows_the_good_toas():
    case = cases.outvoted()
    small = eg.compress(case.pta(), 3.2e8, 3, seed=1, ess=100)
    fits = []
    for wild in case.suspects:
        psr = cases.outvoted().psr
        psr.toaerrs[wild] = 1.0
        model = gp_signals.TimingModel() + white_signals.MeasurementNoise(efac=1.0) + case.signals[0]
        fits.append(eg.compress(eg.PTA([model(psr)]), 3.2e8, 3).h)
    right, wrong = (np.linalg.norm(small.h - h) for h in fits)
    assert right < 0.05 * wrong


def test_beside_photons_only_what_they_cannot_see_is_moved():
    radio = radio_pulsar(1, epochs=20, channels=2)
    mock = photon_pulsar(1, count=300, radio=radio)
    model = gp_signals.TimingModel() + white_signals.MeasurementNoise() + eg.PhotonProfile(mock.template)
    model += cases.SPELLINGS["kernel"]() + eg.OutlierMixture()
    model = job_of(eg.PTA([model(mock.psr)])).model
    assert {model.timing.names[column] for column in LabelMove(model).columns} <= {"Offset", "DM"}
    assert "F0" in model.timing.names
