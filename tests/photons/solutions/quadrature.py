"""The mass of each timing solution from the plain likelihood, by code that shares nothing with the sampler."""

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t


class Plain:
    """Phases ``psr.phases - design @ b``. A point is b, and then the amplitudes, centres and ln(widths).

    ``variances`` has a row of prior variances of b (inf for flat) for each of some equally likely noise levels.
    """

    def __init__(self, psr, names, template, basis=None, variances=None):
        columns = [psr.Mmat[:, psr.fitpars.index(name)] for name in names]
        design = np.column_stack([*columns, *([] if basis is None else basis.T)])
        self.design, self.size = design * psr.spin_frequencies[:, None], design.shape[1]
        self.phases, self.weights = psr.phases, psr.weights
        self.variances = np.atleast_2d(np.full(self.size, np.inf) if variances is None else variances)
        self.shape = np.array([template.amplitudes, template.centres, np.log(template.widths)])

    def each(self, points):
        """ln density of shape (points, photons)."""
        phases = self.phases - points[:, : self.size] @ self.design.T
        peaks, pulse = points[:, self.size :].reshape(len(points), 3, -1, 1), 1.0
        for amplitude, centre, log_width in peaks.transpose(2, 1, 0, 3):
            gap = ((phases - centre + 0.5) % 1 - 0.5) / np.exp(log_width)
            pulse = pulse + amplitude * (np.exp(-0.5 * gap**2 - log_width) / np.sqrt(2 * np.pi) - 1)
        return np.log(np.maximum(1 + self.weights * (pulse - 1), 1e-300))

    def priors(self, points):
        """ln prior of b, of shape (points, noise levels)."""
        held = np.isfinite(self.variances[0])
        squares, variances = points[:, : self.size][:, held] ** 2, self.variances[:, held]
        return -0.5 * (squares @ (1 / variances).T + np.log(variances).sum(axis=1))

    def log_posterior(self, points):
        amplitudes = points[:, self.size :][:, : self.shape.shape[1]]
        inside = (amplitudes.min(axis=1) > 0) & (amplitudes.sum(axis=1) < 1)
        return np.where(
            inside, self.each(points).sum(axis=1) + logsumexp(self.priors(points), axis=1), -np.inf
        )

    def start(self, turns):
        """The point that best adds these turns to the photons' phases, with the profile aligned."""
        design = np.column_stack([self.design, np.ones(len(turns))])
        design = np.vstack([design * 30, np.diag(np.append(self.variances[-1] ** -0.5, 0))])
        scale = np.linalg.norm(design, axis=0)
        fit = np.linalg.lstsq(design / scale, np.append(-30 * turns, np.zeros(self.size + 1)))[0] / scale
        trials = [np.append(fit[:-1], self.shape + np.c_[[0, shift, 0]]) for shift in np.arange(100) / 100]
        return trials[self.log_posterior(np.array(trials)).argmax()]

    def top(self, point):
        """The nearest maximum, and the covariance there, from the photons' own scores."""
        steps = 1e-6 * np.append(1 / np.abs(self.design).max(axis=0), np.ones(self.shape.size))
        for _ in range(15):
            logs = self.each(np.vstack([point, point + np.diag(steps)]))
            scores = logs[1:] - logs[0]
            prior = np.zeros(len(point))
            prior[: self.size] = softmax(self.priors(point[None])[0]) @ (1 / self.variances)
            inverse = np.linalg.inv(scores @ scores.T + np.diag(prior * steps**2))
            step = steps * (inverse @ (scores.sum(axis=1) - prior * point * steps))
            trials = point + np.outer([0, 0.2, 0.5, 1], step)
            point = trials[self.log_posterior(trials).argmax()]
        return point, steps[:, None] * np.linalg.cholesky(inverse)

    def weights_of(self, slips, draws=1000):
        """The share of each solution, which adds one row of ``slips`` to the phases, by importance sampling."""
        logs = []
        for turns in slips:
            point, root = self.top(self.start(turns))
            proposal = multivariate_t(np.zeros(len(point)), 1.2, df=10, seed=0)
            units = proposal.rvs(draws)
            ratios = self.log_posterior(point + units @ root.T) - proposal.logpdf(units)
            logs.append(logsumexp(ratios) + np.log(root.diagonal()).sum())
        return softmax(logs)

    def grid(self, turns, draws=600):
        """The mass at each of these turns of a lone step on few photons, with the profile integrated out."""
        moved = self.design[:, 0] != 0
        rest, own = self._part(~moved), self._part(moved)
        rest.design, rest.size = rest.design[:, :0], 0
        rest.variances = rest.variances[:, :0]
        shape, root = rest.top(self.shape.ravel())
        proposal = multivariate_t(np.zeros(len(shape)), 1.2, df=10, seed=0)
        units = proposal.rvs(draws)
        shapes = shape + units @ root.T
        base, offsets = rest.log_posterior(shapes) - proposal.logpdf(units), turns / -own.design[0, 0]
        points = (np.column_stack([np.full(draws, offset), shapes]) for offset in offsets)
        return softmax([logsumexp(base + own.each(p).sum(axis=1) + own.priors(p)[:, 0]) for p in points])

    def _part(self, chosen):
        part = object.__new__(Plain)
        vars(part).update(vars(self))
        part.design, part.phases, part.weights = (
            self.design[chosen],
            self.phases[chosen],
            self.weights[chosen],
        )
        return part
