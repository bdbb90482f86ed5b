"""A joint-distribution test (Geweke 2004) of the photon sweep.

Parameters are drawn from the prior and phases from the likelihood, by code that shares nothing with the
sampler. A correct move leaves that joint distribution alone, so every statistic of parameters and data changes
by zero on average. Each replicate is independent, so the standard errors are exact.
"""

import numpy as np
import pytest
from enterprise.signals import gp_priors, gp_signals, parameter

import enterprise_gamma as eg
from enterprise_gamma.photons import profile
from enterprise_gamma.photons import signal as photon
from enterprise_gamma.photons.likelihood import Photons, SurrogatePhotons, blocked
from enterprise_gamma.photons.moves import joint as joint_move
from enterprise_gamma.photons.moves import overlap
from enterprise_gamma.photons.moves import peaks as peak_jumps
from enterprise_gamma.photons.moves import solutions as solution_jumps
from enterprise_gamma.photons.moves.solutions import SolutionMove
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.solutions.known import Solutions
from enterprise_gamma.sampler.moves import coefficients as coefficient_moves
from enterprise_gamma.sampler.sweep import Sweep
from enterprise_gamma.simulation import photon_pulsar

SIGMAS = {"RAJ": 1e-6, "DECJ": 4e-5, "F0": 4e-10, "F1": 1e-17}
AMPLITUDES = (-12.2, -11.0)
LIMIT = 4.0


class Experiment:
    """A ``gentle`` one keeps to broad peaks and a turn of centres, by refusing any move that leaves them.

    That is as valid for a single reversible move, and lets Hamiltonian steps be long enough for a fault to show.
    """

    def __init__(self, energy_dependent=False, gentle=False):
        self.gentle, self.narrowest = gentle, 0.06 if gentle else 0.001
        self.psr, self.rng = photon_pulsar(0, count=16).psr, np.random.default_rng(0)
        spectrum = gp_priors.powerlaw(log10_A=parameter.Uniform(*AMPLITUDES)("A"), gamma=3.0)
        signals = (
            eg.TimingModel({name: (0.0, sigma) for name, sigma in SIGMAS.items()}, relative=True)
            + eg.PhotonProfile(eg.simulation.Template([0.4, 0.3], [0.2, 0.6], [0.1, 0.1]), energy_dependent)
            + gp_signals.FourierBasisGP(spectrum, components=2)
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(photon, "LEAST_H", -np.inf)
            self.model = eg.PTA([signals(self.psr)]).exact[0][0]
        self.rows = self.model.find(PhotonRows, self.model.start)
        self.sweep = Sweep(self.model)
        self.sweep.adapt(True)
        for _ in range(2):
            for _ in range(100):
                self.sweep.step(self.draw(), self.rng)
            self.sweep.end_window()
        self.sweep.adapt(False)
        if gentle:
            move, shape = self.part("ProfileMove"), self.rows.signal.start.shape
            mean, sizes = (
                np.broadcast_to(np.c_[own], shape).ravel() for own in ([0.3, 0, -1.7], [0.2, 0.15, 0.3])
            )
            move.tuning |= {"mean": mean, "root": np.diag(sizes)}
            move.hamiltonian.tuning = self.part("JointMove").hamiltonian.tuning = {"angle": np.array(0.24)}
            move.refresh()

    def variances(self, log10_A):
        frequencies = np.repeat([1, 2], 2) / np.ptp(self.psr.toas)
        timing = [SIGMAS[name] ** 2 for name in self.model.timing.names]
        return np.append(timing, gp_priors.powerlaw(frequencies, log10_A=log10_A, gamma=3.0))

    def draw(self):
        rng, rows, ends = self.rng, self.rows, len(self.rows.signal.start)
        widths = np.exp(rng.uniform(np.log(self.narrowest), np.log(0.5), (ends, 2)))
        peaks = np.stack(
            [rng.dirichlet(np.ones(3), ends)[:, :2], rng.uniform(-0.5, 0.5, (ends, 2)), widths], 1
        )
        values = {"A": rng.uniform(*AMPLITUDES)} | rows.signal.values(peaks)
        state = self.model.state(values, rng.normal(0, np.sqrt(self.variances(values["A"]))))
        logs = np.log(self.psr.energies)
        local = peaks[0] + ((logs - logs.min()) / np.ptp(logs))[:, None, None] * (peaks[-1] - peaks[0])
        chances = self.psr.weights[:, None] * local[:, 0].cumsum(axis=1)
        choices = (rng.random((16, 1)) > chances).sum(axis=1)
        phases = [
            rng.normal(*own[1:, k]) if k < 2 else rng.random() for own, k in zip(local, choices, strict=True)
        ]
        rows._recent = []
        rows.data = rows.data - rows.phases(state) + blocked(np.array(phases))
        rows.data, rows._recent, rows._surrogate = rows.data % 1, [], None
        return state

    def statistics(self, state):
        peaks, b = self.rows.signal.peaks(state.values), self.model.coefficients(state.z)
        unit = b / np.sqrt(self.variances(state.values["A"]))
        shape = [
            peaks[:, 0].sum(),
            np.sum(peaks[:, 0] ** 2),
            *np.log(peaks[0, 2]),
            np.sum(np.log(peaks[:, 2]) ** 2),
        ]
        noise = [state.values["A"], (state.values["A"] - np.mean(AMPLITUDES)) ** 2]
        fit = np.arcsinh(self.model.log_likelihood(state))
        return np.array(
            [
                fit,
                np.cos(2 * np.pi * np.diff(peaks[0, 1])[0]),
                *shape,
                *noise,
                unit[:4] @ unit[:4],
                unit[4:] @ unit[4:],
                np.log(b[4:] @ b[4:]),
            ]
        )

    def scores(self, kind, count=1000):
        """Each statistic's mean change in standard errors, and the share of replicates that moved."""
        step, changes = self.part(kind).step, []
        for _ in range(count):
            before = self.draw()
            after = step(before, self.rng)
            if not self.allows(self.rows.signal.peaks(after.values)):
                after = before
            changes.append(self.statistics(after) - self.statistics(before))
        changes = np.array(changes)
        errors = np.maximum(changes.std(axis=0), 1e-9) / np.sqrt(count)
        return np.abs(changes.mean(axis=0)) / errors, np.mean(np.abs(changes).max(axis=1) > 1e-9)

    def allows(self, peaks):
        return not self.gentle or (np.abs(peaks[:, 1]).max() <= 0.5 and peaks[:, 2].min() >= self.narrowest)

    def part(self, kind):
        return next(part for part in self.sweep.family() if type(part).__name__ == kind)


@pytest.fixture(scope="module")
def experiment():
    return Experiment()


@pytest.fixture(scope="module")
def gentle():
    return Experiment(gentle=True)


@pytest.fixture(scope="module")
def evolving():
    return Experiment(energy_dependent=True, gentle=True)


@pytest.mark.parametrize(
    ("setting", "kind"),
    [("experiment", kind) for kind in ("Sweep", "PeakMove", "GibbsMove", "TransportMove", "HamiltonianMove")]
    + [
        ("gentle", "ProfileMove"),
        ("evolving", "ProfileMove"),
        ("evolving", "PeakMove"),
        ("evolving", "GibbsMove"),
    ],
)
def test_each_move_and_the_whole_sweep_keep_the_joint_distribution(request, setting, kind):
    scores, moved = request.getfixturevalue(setting).scores(kind)
    assert moved > 0.15
    assert scores.max() < LIMIT


def test_the_steps_in_a_funnel_keep_the_joint_distribution(gentle, monkeypatch):
    monkeypatch.setattr(joint_move, "_DEEP_PATHS", 2)
    monkeypatch.setattr(joint_move, "_DEPTHS", (0.4, 0.25))
    monkeypatch.setattr(joint_move, "SHORT_STEP", 0)
    monkeypatch.setattr(gentle.rows, "labels", np.full((1, 3, 2), 0.5))
    monkeypatch.setattr(gentle.rows, "keeps_labels", lambda peaks, z: gentle.allows(peaks))
    scores, moved = gentle.scores("JointMove", 400)
    assert moved > 0.15
    assert scores.max() < LIMIT


@pytest.mark.parametrize("setting", ["gentle", "evolving"])
def test_joint_paths_keep_the_joint_distribution(request, setting, monkeypatch):
    experiment = request.getfixturevalue(setting)
    monkeypatch.setattr(experiment.part("JointMove"), "paths", 2)
    scores, moved = experiment.scores("JointMove", 600)
    assert moved > 0.15
    assert scores.max() < LIMIT


def test_the_exact_test_corrects_a_wrong_surrogate_likelihood(gentle, monkeypatch):
    surrogate = SurrogatePhotons.log_likelihood

    def widening(self, point):
        value, gradient = surrogate(self, point)
        return value + point[-2:].sum(), gradient + (np.arange(len(point)) >= len(point) - 2)

    monkeypatch.setattr(SurrogatePhotons, "log_likelihood", widening)
    monkeypatch.setattr(gentle.part("JointMove"), "paths", 2)
    assert gentle.scores("JointMove", 600)[0].max() < LIMIT
    monkeypatch.setattr(joint_move, "accept", lambda log_ratio, rng: True)
    assert gentle.scores("JointMove", 600)[0].max() > LIMIT


@pytest.fixture
def walking(experiment, monkeypatch):
    """The copy's curve is far from most of these profiles, so the exact test has much to correct."""
    move = overlap.OverlapMove(experiment.model.finder(PhotonRows))
    move.tuning = {"curve": 1 + 0.3 * np.cos(2 * np.pi * np.arange(128) / 128)}
    monkeypatch.setattr(overlap, "_STEPS", 5)
    monkeypatch.setattr(experiment.sweep, "moves", [*experiment.sweep.moves, move])
    return experiment


def test_walks_of_overlapping_peaks_keep_the_joint_distribution(walking):
    scores, moved = walking.scores("OverlapMove", 2000)
    assert moved > 0.5
    assert scores.max() < LIMIT


def test_it_fails_if_a_walk_is_not_tested_on_the_exact_likelihood(walking, monkeypatch):
    monkeypatch.setattr(overlap, "accept", lambda log_ratio, rng: True)
    assert walking.scores("OverlapMove", 500)[0].max() > LIMIT


@pytest.fixture
def divided(gentle, monkeypatch):
    """With three made-up timing solutions. Any would do, as they only shape proposals."""
    model, rng = gentle.model, np.random.default_rng(1)
    changes = rng.standard_normal((4, model.size)) * np.sqrt(gentle.variances(-12)) @ model.frame.inverse.T
    changes = np.column_stack([changes, 0.05 * rng.standard_normal(4)])
    information = gentle.rows.fisher(model.start)
    solutions = Solutions(
        origin=np.zeros(model.size),
        offsets=0.4 * changes[:3],
        slopes=np.zeros((3, model.size)),
        shapes=np.outer([0, 1, -1], [0.03, -0.03, 0.01, 0, 0.15, 0.1]),
        weights=np.array([0.6, 0.3, 0.1]),
        missing=np.array(0.0),
        turns=np.empty((0, model.size + 1)),
        slides=np.empty((0, model.size + 1)),
        information=information,
        precision=information + model.frame.prior.matrix,
        pull=np.zeros(model.size),
        noise_means=np.array([[-11.8], [-11.5], [-11.4]]),
        noise_roots=np.array([[[0.2]], [[0.4]], [[0.3]]]),
    )
    monkeypatch.setattr(solution_jumps, "_JUMPS", 16)
    monkeypatch.setattr(gentle.rows, "solutions", solutions)
    monkeypatch.setattr(gentle.sweep, "moves", [*gentle.sweep.moves, SolutionMove(model, solutions)])
    monkeypatch.setattr(gentle.part("LaplaceApproximation"), "_quadratics", {})
    return gentle


@pytest.mark.parametrize("kind", ["SolutionMove", "TransportMove", "HamiltonianMove", "ProfileMove"])
def test_moves_among_several_solutions_keep_the_joint_distribution(divided, kind):
    scores, moved = divided.scores(kind)
    assert moved > 0.15
    assert scores.max() < LIMIT


def test_it_fails_if_a_jump_between_solutions_forgets_its_jacobian(divided, monkeypatch):
    monkeypatch.setattr(solution_jumps, "_log_volume", lambda conditional: 0.0)
    assert divided.scores("SolutionMove")[0].max() > LIMIT


def test_it_fails_if_a_split_forgets_its_jacobian(experiment, monkeypatch):
    monkeypatch.setattr(peak_jumps, "_log_jacobian", lambda *arguments: 0.0)
    assert experiment.scores("PeakMove", 500)[0].max() > LIMIT


def test_it_fails_if_the_latent_widths_are_wrong(experiment, monkeypatch):
    assign = Photons.assign

    def widened(*arguments):
        rows, centres, widths = assign(*arguments)
        return rows, centres, 1.5 * widths

    monkeypatch.setattr(Photons, "assign", widened)
    assert experiment.scores("GibbsMove")[0].max() > LIMIT


def test_it_fails_if_wraps_are_forgotten(experiment, monkeypatch):
    assign = Photons.assign

    def unwrapped(*arguments):
        rows, centres, widths = assign(*arguments)
        return rows, profile.wrap(centres), widths

    monkeypatch.setattr(Photons, "assign", unwrapped)
    assert experiment.scores("GibbsMove", 300)[0].max() > LIMIT


def test_it_fails_if_the_approximation_goes_uncorrected(experiment, monkeypatch):
    monkeypatch.setattr(coefficient_moves, "accept", lambda log_ratio, rng: True)
    assert experiment.scores("TransportMove", 300)[0].max() > LIMIT


def test_it_fails_if_the_widths_get_a_flat_prior(gentle, monkeypatch):
    exact = Photons.log_likelihood

    def tilted(self, phases, peaks):
        value, gradient = exact(self, phases, peaks)
        return value + np.log(peaks[:, 2]).sum(), gradient + np.array([0, 0, 1])[:, None] / peaks

    monkeypatch.setattr(Photons, "log_likelihood", tilted)
    assert gentle.scores("ProfileMove")[0].max() > LIMIT
