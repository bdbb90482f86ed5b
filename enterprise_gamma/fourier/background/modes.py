"""An array with a Hermite background, as the search for modes sees it. Its rows are the shaped normals."""

import numpy as np

from enterprise_gamma.fourier.background.whitening import Whitening
from enterprise_gamma.fourier.sampling.split import Split
from enterprise_gamma.hermite.modes.annealing import Path, Schedule
from enterprise_gamma.hermite.modes.coordinates import Coordinates, unlinked
from enterprise_gamma.hermite.modes.reference import Point
from enterprise_gamma.model.parameters import coordinates, flatten, unflatten
from enterprise_gamma.types import Array, Parameter


class BackgroundCoordinates(Coordinates):
    """The scales are the log10 amplitudes of the first process. ``owners`` gives each normal's, or -1."""

    def __init__(self, split: Split, alphas: dict[int, Parameter], shaped: Array, starts: Array) -> None:
        self.split, self.params, self.shaped = split, split.model.parameters.all, shaped.ravel()
        self.scales, self.free, self.size = [], 0, shaped.size
        owners, plain = np.full(shaped.shape, -1), unlinked(self.params)
        own, widths = split.variances(starts[0])
        for place, pair in enumerate(coordinates(self.params)):
            moved_own, moved = split.variances(starts[0] + np.eye(starts.shape[1])[place])
            scaled = (
                np.isclose(moved, 10 * widths, 1e-10, 0)
                & (widths > 0)
                & (np.arange(len(widths)) == 0)[:, None]
            )
            alone = np.array_equal(own, moved_own) and np.array_equal(moved[~scaled], widths[~scaled])
            if scaled.any() and alone and pair[0].name in plain and (owners[scaled] < 0).all():
                owners[scaled] = len(self.scales)
                self.scales.append(pair)
        self.owners, self.efacs = owners.ravel(), np.zeros(len(self.scales), bool)
        self.shares = np.tile([1.0, 0.0], (len(self.scales), 1))
        super().__init__([alphas], self.params, [unflatten(self.params, x) for x in starts])
        nothing = np.full(shaped.sum(), -1)
        parts = np.column_stack((self.owners[self.shaped], nothing, -nothing))
        self.arrange(nothing + 1, parts, nothing, nothing)


class BackgroundPath(Path):
    """All parameters stay at ``x`` but alpha, and the amplitude that keeps the background's power."""

    def __init__(
        self,
        own: BackgroundCoordinates,
        schedule: Schedule,
        x: Array,
        normals: Array,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(own, schedule, np.empty(0), unflatten(own.params, x), rng)
        self._own, self.whitening = own, Whitening(own.split, flatten(own.params, self.gaussian_values))
        self.reach, self._shape = np.zeros(own.size), normals.shape
        self.take_rows(
            -self.whitening.directions()[:, own.shaped], np.empty((0, own.count)), np.ones((1, own.count))
        )
        self.start = self.start._replace(u=self.whitening.whiten(normals * self._stretch(self.start)))

    def residuals(self, u: Array) -> Array:
        return self.whitening.colour(u).ravel()[self._own.shaped]

    def state_at(self, point: Point) -> tuple[Array, Array]:
        """x and the normals."""
        x = flatten(self._own.params, self.values_at(point))
        return x, self.whitening.colour(point.u) / self._stretch(point)

    def _stretch(self, point: Point) -> Array:
        return np.exp(point.theta[self._own.owners] * self._own.shaped).reshape(self._shape)
