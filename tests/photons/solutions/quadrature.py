"""The mass of each timing solution from the plain likelihood, by code that shares nothing with the sampler."""

import copy

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t


class Plain:
    """Phases ``psr.phases - design @ b``. A point is b, and then the amplitudes, centres and ln(widths).

    The design is the free timing columns and then ``basis``. ``variances`` is the prior of b (inf for flat).
    """

    def __init__(self, psr, template, basis=None, variances=np.inf):
        design = psr.Mmat[:, 1:] if basis is None else np.hstack([psr.Mmat[:, 1:], basis])
        self.design, self.size = design * psr.spin_frequencies[:, None], design.shape[1]
        self.phases, self.weights = psr.phases, psr.weights
        self.variances = np.broadcast_to(variances, self.size)
        self.shape = np.array([template.amplitudes, template.centres, np.log(template.widths)])

    def each(self, points):
        """ln density of shape (points, photons)."""
        phases = self.phases - points[:, : self.size] @ self.design.T
        peaks, pulse = points[:, self.size :].reshape(len(points), 3, -1, 1), 1.0
        for amplitude, centre, log_width in peaks.transpose(2, 1, 0, 3):
            gap = ((phases - centre + 0.5) % 1 - 0.5) / np.exp(log_width)
            pulse = pulse + amplitude * (np.exp(-0.5 * gap**2 - log_width) / np.sqrt(2 * np.pi) - 1)
        return np.log(np.maximum(1 + self.weights * (pulse - 1), 1e-300))

    def log_posterior(self, points):
        amplitudes = points[:, self.size :][:, : self.shape.shape[1]]
        inside = (amplitudes.min(axis=1) > 0) & (amplitudes.sum(axis=1) < 1)
        norm = np.log(self.variances[np.isfinite(self.variances)]).sum()
        prior = -0.5 * (points[:, : self.size] ** 2 @ (1 / self.variances) + norm)
        return np.where(inside, self.each(points).sum(axis=1) + prior, -np.inf)

    def start(self, turns):
        """The point that best adds these turns to the photons' phases, with the profile aligned."""
        design = np.column_stack([self.design, np.ones(len(turns))])
        design = np.vstack([design * 30, np.diag(np.append(self.variances**-0.5, 0))])
        scale = np.linalg.norm(design, axis=0)
        fit = np.linalg.lstsq(design / scale, np.append(-30 * turns, np.zeros(self.size + 1)))[0] / scale
        trials = [np.append(fit[:-1], self.shape + np.c_[[0, shift, 0]]) for shift in np.arange(100) / 100]
        return trials[self.log_posterior(np.array(trials)).argmax()]

    def top(self, point):
        """The nearest maximum, and the covariance there, from the photons' own scores."""
        steps = 1e-6 * np.append(1 / np.abs(self.design).max(axis=0), np.ones(self.shape.size))
        prior = np.append(1 / self.variances, np.zeros(self.shape.size))
        for _ in range(10):
            logs = self.each(np.vstack([point, point + np.diag(steps)]))
            scores = logs[1:] - logs[0]
            inverse = np.linalg.inv(scores @ scores.T + np.diag(prior * steps**2))
            step = steps * (inverse @ (scores.sum(axis=1) - prior * point * steps))
            trials = point + np.outer([0, 0.2, 0.5, 1], step)
            point = trials[self.log_posterior(trials).argmax()]
        return point, steps[:, None] * np.linalg.cholesky(inverse)

    def log_mass(self, turns, draws=500):
        """Of the solution that adds these turns to the phases, by importance sampling."""
        return logsumexp(self._weighted(self.start(turns), draws)[1])

    def grid(self, turns, draws=200):
        """The mass at each of these turns of a lone step on few photons, with the profile integrated out."""
        moved = self.design[:, 0] != 0
        rest, own = self._part(~moved, 0), self._part(moved, 1)
        shapes, logs = rest._weighted(self.shape.ravel(), draws)
        points = (np.insert(shapes, 0, offset, axis=1) for offset in turns / -own.design[0, 0])
        return softmax([logsumexp(logs + own.each(some).sum(axis=1)) for some in points])

    def _weighted(self, start, draws):
        point, root = self.top(start)
        proposal = multivariate_t(np.zeros(len(point)), 1.1, df=20, seed=0)
        units = proposal.rvs(draws)
        points = point + units @ root.T
        return points, self.log_posterior(points) - proposal.logpdf(units) + np.log(root.diagonal()).sum()

    def _part(self, chosen, size):
        part = copy.copy(self)
        part.phases, part.weights = self.phases[chosen], self.weights[chosen]
        part.design, part.variances, part.size = self.design[chosen, :size], self.variances[:size], size
        return part
