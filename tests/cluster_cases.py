"""Pulsars in which some coefficient can follow either of two sets of TOAs, and their posteriors by enumeration."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from enterprise.signals import gp_priors, gp_signals, parameter, utils, white_signals
from scipy.special import softmax

import enterprise_gamma as eg
from tests.radio_models import kernel_ecorr

ERROR, ECORR, SHARE, PERIOD = 1e-7, 1e-5, 0.02, 1 / 300
LEVEL = parameter.Constant(np.log10(ECORR))
SPELLINGS = {
    "kernel": lambda: white_signals.EcorrKernelNoise(LEVEL, method="sherman-morrison"),
    "block": lambda: white_signals.EcorrKernelNoise(LEVEL, method="block"),
    "sparse": lambda: white_signals.EcorrKernelNoise(LEVEL, method="sparse"),
    "basis": lambda: gp_signals.EcorrBasisModel(LEVEL),
    "process": lambda nmin=2: gp_signals.BasisGP(
        gp_signals.ecorr_basis_prior(log10_ecorr=LEVEL),
        utils.create_quantization_matrix(nmin=nmin),
        name="jitter",
    ),
    "singles": lambda: type("Singles", (SPELLINGS["process"](1),), {"signal_name": "basis ecorr"}),
}


@dataclass
class Case:
    """``suspects`` are the sets of TOAs whose labels are enumerated, each as one. All others are measurements.

    The ``covariance`` of the correlated noise has any of the ``scales``, which are equally likely.
    """

    psr: object
    covariance: np.ndarray
    signals: list
    suspects: list = field(default_factory=list)
    priors: dict = field(default_factory=dict)
    scales: tuple = (1.0,)

    def add_column(self, name, column):
        self.psr.Mmat, self.psr.fitpars = np.column_stack([self.psr.Mmat, column]), [*self.psr.fitpars, name]

    def spoil(self, rows, by):
        self.psr.residuals[rows] += by
        self.suspects.append(np.atleast_1d(rows))

    def pta(self, density=None):
        model = eg.TimingModel(self.priors, relative=True) + white_signals.MeasurementNoise(efac=1.0)
        return eg.PTA([sum(self.signals, model + (density or eg.OutlierMixture(fraction=SHARE)))(self.psr)])

    def labellings(self, scale):
        """Each one's measurements and ln posterior. Those that leave a flat prior free have none."""
        held = [self.psr.fitpars.index(name) for name in self.priors]
        means, sigmas = np.reshape([*self.priors.values()], (-1, 2)).T
        design, flat = self.psr.Mmat[:, held], np.delete(self.psr.Mmat, held, axis=1)
        flat = np.linalg.qr(flat / np.linalg.norm(flat, axis=0))[0]
        covariance = scale * self.covariance + np.diag(self.psr.toaerrs**2) + design * sigmas**2 @ design.T
        data, masks, logs = self.psr.residuals - design @ means, [], []
        for wild in itertools.product([False, True], repeat=len(self.suspects)):
            good = np.ones(len(data), bool)
            good[np.concatenate([[], *itertools.compress(self.suspects, wild)]).astype(int)] = False
            if np.linalg.matrix_rank(flat[good], 1e-9) == flat.shape[1]:
                root = np.linalg.cholesky(covariance[np.ix_(good, good)])
                fit = np.linalg.qr(
                    np.linalg.solve(root, np.column_stack([flat, data])[good]), mode="r"
                ).diagonal()
                normal = -0.5 * fit[-1] ** 2 - np.log(np.abs([*fit[:-1], *root.diagonal()])).sum()
                prior = good.sum() * np.log((1 - SHARE) / np.sqrt(2 * np.pi)) + (~good).sum() * np.log(
                    SHARE / PERIOD
                )
                masks.append(good)
                logs.append(normal + prior)
        return np.array(masks), logs

    def probabilities(self):
        masks, logs = zip(*map(self.labellings, self.scales), strict=True)
        return softmax(np.concatenate(logs)) @ ~np.concatenate(masks)


def base(epochs, channels, spelling=None, seed=0, error=ERROR):
    """Clean TOAs with the usual five timing parameters. Epoch n is the rows from ``n * channels`` on."""
    rng = np.random.default_rng(seed)
    psr = eg.simulation.radio_pulsar(rng, epochs=epochs, channels=channels, error=error).psr
    psr.residuals = np.clip(psr.residuals, -2 * psr.toaerrs, 2 * psr.toaerrs)
    if not spelling:
        return Case(psr, np.zeros((len(psr.toas),) * 2), [])
    psr.residuals += 0.5 * ECORR * rng.uniform(-1, 1, epochs).repeat(channels)
    return Case(
        psr, np.kron(np.eye(epochs), np.full((channels, channels), ECORR**2)), [SPELLINGS[spelling]()]
    )


def split_epoch(channels=4, spelling="kernel", seed=0):
    """Half of an epoch agrees on one offset, and half on another. The halves have the same scatter."""
    case, half = base(12 if channels > 8 else 24, channels, spelling, seed), channels // 2
    first = np.arange(half) + 5 * channels
    for values in (case.psr.residuals, case.psr.toaerrs):
        values[first + half] = values[first]
    case.spoil(first, 1.2 * ECORR)
    case.spoil(first + half, -0.6 * ECORR)
    return case


def outvoted(channels=4, spelling="kernel", seed=0):
    """One bad TOA lies where the prior expects its epoch, and the good ones far from there."""
    case = base(12 if channels > 8 else 24, channels, spelling, seed)
    case.spoil(5 * channels, 0.0)
    case.spoil(np.arange(1, channels) + 5 * channels, 3 * ECORR)
    return case


def far_epoch(channels=1, spelling="singles", seed=0):
    """A whole epoch is so far off that it may as well be all outliers."""
    case = base(30, channels, spelling, seed)
    for row in range(15 * channels, 16 * channels):
        case.spoil(row, {1: 4.4, 2: 7.4}[channels] * ECORR)
    return case


def bad_epochs(offsets=(1.0,), channels=4, spelling="kernel", seed=0, epochs=24):
    """ECORR is free, and is small unless some whole epochs that are off by these microseconds are measurements."""
    case, prior = base(epochs, channels, None, seed), parameter.Uniform(-8.5, -4)
    case.signals = [gp_signals.EcorrBasisModel(prior) if spelling == "basis" else kernel_ecorr(prior)]
    case.covariance = np.kron(np.eye(epochs), np.ones((channels, channels)))
    case.scales = 100 ** np.linspace(-8.5, -4, 121)[1::2]
    for n, offset in enumerate(offsets):
        case.spoil(np.arange(channels) + (5 + 4 * n) * channels, 1e-6 * offset)
    return case


def jump(values=(0, 4e-4), spelling=None, seed=0, prior=None, reference=False):
    """A JUMP over one TOA, or one epoch, for each of the ``values``. Or over all others, if they are the reference."""
    channels = 2 if spelling else 1
    case, under = base(40, channels, spelling, seed), np.zeros(40 * channels, bool)
    for n, value in enumerate(values):
        under[rows := np.arange(channels) + (7 + 6 * n) * channels] = True
        case.spoil(rows, value)
    case.add_column("JUMP1", under != reference)
    case.priors = {"JUMP1": prior} if prior else {}
    return case


def dmx_bin(channels=4, spelling="kernel", seed=0, epochs=1):
    """A DMX and ECORR can put a line through any two TOAs of an epoch, and no three of these agree."""
    case = base(24, channels, spelling, seed)
    rows = np.arange(epochs * channels) + 5 * channels
    case.add_column("DMX_0001", np.isin(np.arange(24 * channels), rows) * (1400 / case.psr.freqs) ** 2)
    for row, by in zip(rows, itertools.cycle([0.0, 0.4, -0.3, 0.5, 0.1])):
        case.spoil(row, by * ECORR)
    return case


def jump_across_bins(seed=0):
    """A JUMP on two TOAs that contradict each other, each of which shares a DMX with only one more TOA."""
    case = base(40, 1, None, seed)
    for name, rows in {"JUMP1": [10, 20], "DMX_0001": [10, 11], "DMX_0002": [20, 21]}.items():
        case.add_column(name, np.isin(np.arange(40), rows))
    for row in (10, 11, 20, 21):
        case.spoil(row, 3e-4 * (row == 10))
    return case


def red_noise(seed=0):
    """Red noise with as many coefficients as there are sessions acts like ECORR."""
    case = base(16, 2, None, seed)
    signal = gp_signals.FourierBasisGP(gp_priors.powerlaw(log10_A=-11.3, gamma=0.5), components=10)
    made = signal(case.psr)
    case.signals, case.covariance = (
        [signal],
        made.get_basis() * np.array(made.get_phi({})) @ made.get_basis().T,
    )
    case.spoil(14, 1e-5)
    case.spoil(15, -2e-5)
    return case
