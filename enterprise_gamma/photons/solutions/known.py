"""The timing solutions that a search found, and the region of the coefficients that belongs to each."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from enterprise_gamma.types import Array, Saved

OUTSIDE = -1
"""The region of every copy, whole turns away, of the states that are sampled."""
_PREFIX = "solutions."


@dataclass(frozen=True)
class Solutions:
    """Each is a maximum of the posterior. The first is the pilot's own, and the rest are in order of weight.

    A state belongs to the solution that is nearest in phase. Moves are tuned once, about ``origin``, and see each
    solution through its offset from there. A row of ``offsets``, ``turns`` or ``slides`` is a change of z, and then
    the shift of all peaks that goes with it, since the frame keeps the mean phase.

    The gauge: a phase step with a flat prior repeats every turn, so each solution has endless copies. Only the
    states that are nearer to a listed solution than to any copy are sampled.
    """

    origin: Array
    offsets: Array
    slopes: Array
    """The gradient in z of the photons' ln likelihood at each, less that at ``origin``."""
    shapes: Array
    """What the likeliest flat profile of each adds to the pilot's, beyond that shift."""
    weights: Array
    """By Laplace's approximation, which guides proposals and is never reported."""
    missing: Array
    """The share of the posterior that the search thinks it had no room for."""
    turns: Array
    """A whole turn of each phase step that has a flat prior."""
    slides: Array
    """One turn's slide of each stretch that is too faint to stay on the peaks."""
    information: Array
    """The photons' expected information on z."""
    precision: Array
    """The same, with that of any radio TOAs and timing priors."""
    pull: Array
    """The linear term of the Gaussian likelihood with that precision, about ``origin``."""
    noise_means: Array
    noise_roots: Array
    """The mean of the ``noise_parameters`` in each solution, and the Cholesky factor of their covariance."""

    def __len__(self) -> int:
        return len(self.offsets)

    def save(self) -> Saved:
        """For the checkpoint."""
        return {_PREFIX + field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def restore(cls, saved: Saved) -> "Solutions | None":
        """The inverse of ``save``, if there were any."""
        own = {key.removeprefix(_PREFIX): value for key, value in saved.items() if key.startswith(_PREFIX)}
        return cls(**own) if own else None

    def locate(self, z: Array) -> int:
        """The solution that z belongs to, or ``OUTSIDE``."""
        nearest, turns = self.nearest(z)
        return OUTSIDE if turns.any() else nearest

    def nearest(self, z: Array) -> tuple[int, Array]:
        """The nearest solution, and the whole turns of each step that lead from it to its nearest copy."""
        root, anchors, lattice, dual = self._geometry
        gaps = root @ (z - self.origin) - anchors
        turns = np.rint(gaps @ dual)
        gaps -= turns @ lattice
        nearest = int(np.einsum("kj,kj->k", gaps, gaps).argmin())
        return nearest, turns[nearest]

    @cached_property
    def _geometry(self) -> tuple[Array, Array, Array, Array]:
        """Coordinates in which distance counts standard deviations, and the solutions and whole turns in them."""
        scale = np.sqrt(np.maximum(self.information.diagonal(), 1e-300))
        strengths, axes = np.linalg.eigh(self.information / scale / scale[:, None])
        root = (axes * np.sqrt(np.maximum(strengths, 0))).T * scale
        lattice = self.turns[:, :-1] @ root.T
        return root, self.offsets[:, :-1] @ root.T, lattice, np.linalg.pinv(lattice)
