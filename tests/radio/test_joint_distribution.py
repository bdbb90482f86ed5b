"""Joint-distribution tests (Geweke 2004) of every move of the radio densities and coefficient priors.

Parameters come from the prior and residuals from the simulator, which shares no code with the moves. A correct
move leaves their joint distribution alone, so each statistic changes by zero on average. Replicates are
independent, so the standard errors are exact. The offset has a flat prior, and no statistic depends on its value.
"""

from functools import cache

import numpy as np
import pytest
from enterprise.signals import gp_priors, gp_signals, parameter, selections, white_signals
from enterprise.signals.deterministic_signals import Deterministic

import enterprise_gamma as eg
from enterprise_gamma.gaussian.epochs import Epochs
from enterprise_gamma.hermite import moves as hermite_moves
from enterprise_gamma.hermite.density import HermiteCoefficients
from enterprise_gamma.hermite.series import Hermite
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.outliers import mixture as outliers
from enterprise_gamma.outliers.lines import SpectralLines
from enterprise_gamma.sampler.moves import coefficients as coefficient_moves
from enterprise_gamma.sampler.sweep import Sweep
from enterprise_gamma.simulation import White, radio_pulsar

PERIOD, ORDERS, LIMIT = 6e-5, (1, 2, 3), 4.0
RANGES = {
    "efac": (0.5, 2.0),
    "equad": (-6.5, -5.5),
    "ecorr": (-6.6, -5.6),
    "A": (-13.8, -12.8),
    "fraction": (0.0, 0.4),
    "rho": (-6.2, -5.6),
    "sigma": (-5.5, -5.0),
    "wave": (0.0, 3e-6),
}


def uniform(name):
    return parameter.Uniform(*RANGES[name])(name)


@parameter.function
def wave(toas, height=0.0):
    return height * np.sin(toas / 3e6)


def signals(kind):
    halves = selections.Selection(selections.cut_half)
    density = {
        "gaussian": [],
        "outliers": [eg.OutlierMixture(period=PERIOD, fraction=uniform("fraction"))],
        "broad": [eg.OutlierMixture("gaussian", fraction=uniform("fraction"), log10_sigma=uniform("sigma"))],
        "total": [eg.HermiteNoise(ORDERS)],
        "equad": [eg.HermiteNoise(ORDERS, "equad", halves)],
        "shaping": [eg.HermiteNoise(ORDERS), Deterministic(wave(height=uniform("wave")))],
        "prior": [HermiteCoefficients(orders=ORDERS)],
        "both": [HermiteCoefficients(orders=ORDERS), eg.HermiteNoise(ORDERS)],
        "lines": [SpectralLines(fraction=uniform("fraction"), log10_rho=uniform("rho"))],
    }[kind]
    model = white_signals.MeasurementNoise(efac=uniform("efac")) + white_signals.TNEquadNoise(
        uniform("equad")
    )
    model += white_signals.EcorrKernelNoise(uniform("ecorr"), method="sherman-morrison")
    model += gp_signals.FourierBasisGP(gp_priors.powerlaw(log10_A=uniform("A"), gamma=3.0), components=2)
    for signal in density + [gp_signals.TimingModel()] * (kind != "broad"):
        model += signal
    return model


class Experiment:
    """Twelve TOAs in six epochs. The timing model is an offset, save for broad outliers, which fix the zero."""

    def __init__(self, kind):
        self.kind, self.rng = kind, np.random.default_rng(0)
        self.psr = psr = radio_pulsar(0, epochs=6, channels=2, spin_frequency=1 / PERIOD).psr
        psr.Mmat, psr.fitpars = psr.Mmat[:, :1], psr.fitpars[:1]
        self.model = PulsarModel(signals(kind)(psr))
        self.design = self.model.design(self.model.start, self.model.fold)[:]
        self.sweep = Sweep(self.model)
        self.sweep.adapt(True)
        for _ in range(30):
            self.sweep.step(self.draw(), self.rng)
        self.sweep.end_window()
        self.sweep.adapt(False)
        for move in self.sweep.moves:
            move.tuning |= {"doubted": np.ones(12, bool)} if "doubted" in move.tuning else {}

    def alphas(self, prefix, values):
        while np.sum((alphas := self.rng.uniform(-1, 1, 3)) ** 2) > 1:
            pass
        values |= {
            f"{self.psr.name}_{prefix}_alpha_{n}": a for n, a in zip(ORDERS, alphas.tolist(), strict=True)
        }
        return alphas

    def variances(self, values):
        phi = gp_priors.powerlaw(np.repeat([1, 2], 2) / np.ptp(self.psr.toas), log10_A=values["A"], gamma=3.0)
        switches = values.get(f"{self.psr.name}_red_noise_line_switch", -np.ones(2))
        return phi + np.repeat(switches > 0, 2) * 100 ** values.get("rho", 0)

    def white(self, values, prefix):
        alphas = dict(zip(ORDERS, self.alphas(prefix, values), strict=True)) if prefix else {}
        white = White(
            values["efac"],
            10 ** values["equad"],
            hermite=alphas,
            scope="equad" if self.kind == "equad" else "total",
        )
        return white.draw(self.psr.toas, self.psr.toaerrs, self.psr.backend_flags, self.rng)

    def draw(self):
        rng, kind, name = self.rng, self.kind, self.psr.name
        values = {p.name: rng.uniform(*RANGES[p.name]) for p in self.model.params if p.name in RANGES}
        if kind == "lines":
            values[f"{name}_red_noise_line_switch"] = rng.random(2) - (rng.random(2) > values["fraction"])
        units = rng.standard_normal(4)
        if kind in ("prior", "both"):
            units = Hermite(ORDERS, self.alphas("red_noise_hermite", values)).ppf(rng.random(4))
        b = np.append(np.zeros(len(self.model.timing)), units * np.sqrt(self.variances(values)))
        offsets = 10 ** values["ecorr"] * rng.standard_normal(6)
        if f"{name}_ecorr_coefficients" in self.model.start:
            values[f"{name}_ecorr_coefficients"] = offsets
        noise = self.white(
            values,
            {"total": "hermite", "both": "hermite", "shaping": "hermite", "equad": "t1_hermite"}.get(kind),
        )
        if kind == "equad":
            noise = np.where(
                selections.cut_half(self.psr.toas)["t1"], noise, self.white(values, "t2_hermite")
            )
        data = (
            self.design @ b + offsets.repeat(2) + noise + wave(self.psr.toas, height=values.get("wave", 0.0))
        )
        if kind in ("outliers", "broad"):
            wild = (
                rng.uniform(-0.5, 0.5, 12) * PERIOD
                if kind == "outliers"
                else rng.normal(0, 10 ** values["sigma"], 12)
            )
            data = np.where(rng.random(12) < values["fraction"], wild, data)
            self.model.rows(values)[0].signal.prefit = data
        self.model.fold.residuals[:] = data
        self.model._bound = {}
        return self.model.state(values, b)

    def statistics(self, state):
        values, b = state.values, self.model.coefficients(state.z)
        scalars = [values[p.name] for p in self.model.params if not p.size]
        centres = [np.mean(RANGES.get(p.name, 0)) for p in self.model.params if not p.size]
        vectors = [np.mean(values[p.name] > 0) for p in self.model.params if p.size]
        offsets = values.get(f"{self.psr.name}_ecorr_coefficients", np.zeros(1)) / 10 ** values["ecorr"]
        residuals = np.arcsinh(self.model.rows(values)[0].residuals(state.z) * 1e6)
        units = b[-4:] / np.sqrt(self.variances(values))
        fit = [
            np.arcsinh(self.model.log_likelihood(state) - 140),
            np.arcsinh(self.model.log_prior(state) - 100),
        ]
        spreads = [offsets @ offsets, units @ units, units.sum(), residuals.sum(), residuals @ residuals]
        return np.array([*fit, *scalars, *(np.subtract(scalars, centres) ** 2), *vectors, *spreads])

    def scores(self, kind, count):
        """Each statistic's mean change in standard errors, and the share of replicates that moved."""
        step = next(part for part in self.sweep.family() if type(part).__name__ == kind).step
        changes = []
        for _ in range(count):
            before = self.draw()
            changes.append(self.statistics(step(before, self.rng)) - self.statistics(before))
        changes = np.array(changes)
        errors = np.maximum(changes.std(axis=0), 1e-30) / np.sqrt(count)
        return np.abs(changes.mean(axis=0)) / errors, np.mean(np.abs(changes).max(axis=1) > 1e-9)


experiment = cache(Experiment)
MOVES = [
    ("outliers", "OutlierMove"),
    ("outliers", "GibbsMove"),
    ("outliers", "LabelMove"),
    ("total", "TransportWhiteMove"),
    ("total", "ShapeMove"),
    ("both", "ModeMove"),
    ("total", "OffsetMove"),
    ("total", "HamiltonianMove"),
    ("total", "CrankNicolsonMove"),
    ("both", "HermitePriorMove"),
    ("lines", "GibbsMove"),
]
MORE = [
    ("total", "TransportMove"),
    ("prior", "TransportMove"),
    ("equad", "ShapeMove"),
    ("shaping", "GibbsMove"),
    ("equad", "ModeMove"),
    ("shaping", "ModeMove"),
    ("prior", "ModeMove"),
]
MORE += [(kind, "Sweep") for kind in ("gaussian", "outliers", "broad", "total", "equad", "prior")]


@pytest.mark.parametrize(
    ("kind", "move", "count"),
    [(*pair, 200) for pair in MOVES]
    + [pytest.param(*pair, 1000, marks=pytest.mark.slow) for pair in MOVES + MORE],
)
def test_the_joint_distribution_is_kept(kind, move, count):
    scores, moved = experiment(kind).scores(move, count)
    assert moved > 0.2
    assert scores.max() < LIMIT


def test_it_fails_if_outliers_are_labelled_too_readily(monkeypatch):
    exact = outliers.probabilities
    monkeypatch.setattr(outliers, "probabilities", lambda measured, outlying: exact(measured, outlying + 1.5))
    assert experiment("outliers").scores("OutlierMove", 200)[0].max() > LIMIT


def test_it_fails_if_offsets_are_drawn_too_narrowly(monkeypatch):
    exact = Epochs.posterior
    monkeypatch.setattr(Epochs, "posterior", lambda *given: np.array(exact(*given)) * [[1], [0.5]])
    assert experiment("outliers").scores("GibbsMove", 200)[0].max() > LIMIT


def test_it_fails_if_the_gaussian_proposal_goes_uncorrected(monkeypatch):
    monkeypatch.setattr(coefficient_moves, "accept", lambda log_ratio, rng: True)
    assert experiment("total").scores("CrankNicolsonMove", 200)[0].max() > LIMIT


@pytest.mark.slow
def test_it_fails_if_the_jacobian_of_efac_is_left_out(monkeypatch):
    """The fault shifts EFAC by 0.06 of a step, so it takes many replicates to show."""
    exact, count = hermite_moves.ShapeMove._stretched, 12_000
    assert experiment("total").scores("ShapeMove", count)[0].max() < LIMIT

    def stretched(self, values, logs):
        moved, total = exact(self, values, logs)
        return moved, total - logs[0]

    monkeypatch.setattr(hermite_moves.ShapeMove, "_stretched", stretched)
    assert experiment("total").scores("ShapeMove", count)[0].max() > LIMIT
