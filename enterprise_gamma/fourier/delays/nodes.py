"""A pulsar's likelihood of any smooth achromatic delay, as a Gaussian in the delay's values at some times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander
from scipy.linalg import block_diag

from enterprise_gamma.data.limits import NODES, check_size
from enterprise_gamma.errors import ModelError
from enterprise_gamma.types import Array

STOCK_HIGHEST = 1e-7
"""The top of the frequency prior of enterprise_extensions' continuous waves (Hz)."""
TOLERANCE = 0.1
"""The S/N of the part of a delay that may go missing, and so about the rms error of ln L near its peak."""
_BASIS_TOLERANCE = 1e-3
"""The same for a column of a basis, whose size is not known, as a share of that column."""
_TAIL = 24
"""The last so many Chebyshev coefficients are spare. Their size tells how much of a kink is missing."""
_WITNESSES = 16
"""A delay is also taken at so many uneven times, where a wave that is too fast cannot pass for a slower one."""
_FEW = 1.5
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Delays:
    """ln L(d) = -|data - root @ d|^2 / 2 + const, for the values d (s) of a delay at ``times``.

    ``probe @ d`` estimates what lies between the times and is missed, in units of the noise. Sinusoids are carried
    up to ``highest`` (Hz). ``pdist`` is the pulsar's distance and its error (kpc).
    """

    times: Array
    root: Array
    data: Array
    probe: Array
    highest: float
    pdist: Array

    @cached_property
    def residuals(self) -> Array:
        """The delay that fits best (s)."""
        return np.linalg.lstsq(self.root, self.data, rcond=1e-13)[0]

    def missed(self, delay: Array) -> float:
        """The S/N of what these values leave out of a delay."""
        return float(np.linalg.norm(self.probe @ delay))

    def require(self, delay: Array, name: str, tolerance: float = TOLERANCE) -> None:
        """Refuse a delay that is not carried."""
        if (missed := self.missed(delay)) > tolerance:
            raise self.refusal(
                name, f"a delay of this model is too sharp (an S/N of {missed:.2g} would be lost)"
            )

    def carries(self, basis: Array, variances: Array | None = None) -> bool:
        """Whether every column is smooth enough, or else too weak to matter under any known ``variances``."""
        missed = np.linalg.norm(self.probe @ basis, axis=0)
        rough = missed > _BASIS_TOLERANCE * np.abs(basis).max(axis=0) * np.linalg.norm(self.root)
        return not rough.any() or (variances is not None and missed**2 @ variances < TOLERANCE**2)

    def refusal(self, name: str, cause: str, wanted: float | None = None) -> ModelError:
        more = 1.05 * (wanted or 2 * self.highest)
        return ModelError(
            f"{name} holds delays up to {self.highest:.3g} Hz, and {cause}: narrow that signal's priors, compress "
            f"with more, such as delays={more:.2g}, or keep the pulsar in the time domain"
        )

    @classmethod
    def joined(cls, parts: Sequence["Delays"]) -> "Delays":
        """Of independent data sets of one pulsar. Each keeps its own times."""
        times = np.concatenate([part.times for part in parts])
        order = np.argsort(times, kind="stable")
        root, probe = (block_diag(*(getattr(part, key) for part in parts)) for key in ("root", "probe"))
        data, highest = np.concatenate([part.data for part in parts]), min(part.highest for part in parts)
        return cls(times[order], root[:, order], data, probe[:, order], highest, parts[0].pdist)


class Nodes:
    """The ``times`` that stand for some TOAs, and the ``basis`` (TOAs, times) that takes a delay from them.

    They are Chebyshev points, ends included, that carry sinusoids up to ``highest`` (Hz) to about 1e-8. A pulsar
    with few TOAs keeps their times instead, and so carries any delay exactly.
    """

    def __init__(self, toas: Array, highest: float) -> None:
        own, places = np.unique(toas, return_inverse=True)
        reach = math.pi * highest * float(np.ptp(own))
        count = math.ceil(reach + 6 * reach ** (1 / 3)) + _TAIL
        NODES.check(min(count, len(own)), "delays")
        check_size(len(toas), min(count, len(own)))
        if len(own) <= min(_FEW * count, NODES.most):
            self.times, self.highest, self.basis = own, math.inf, np.eye(len(own))[places]
            return
        self.times, self.highest = own[0] + np.ptp(own) * (1 + chebpts2(count)) / 2, highest
        self._values = chebvander(chebpts2(count), count - 1)
        self._coefficients = np.linalg.inv(self._values)
        self.basis = self._interpolation(toas)

    def likelihood(self, design: Array, data: Array, pdist: Sequence[float]) -> Delays:
        """From ``data ~ N(design @ d, 1)``."""
        left, values, right = np.linalg.svd(design, full_matrices=False)
        seen, count = values > _ROUNDING * values.max(initial=0), len(self.times)
        root, data = values[seen, None] * right[seen], data @ left[:, seen]
        if self.highest == math.inf:
            return Delays(self.times, root, data, np.empty((0, count)), self.highest, np.array(pdist, float))
        fastest = root @ self._values[:, -_TAIL:]
        # A kink's coefficients fall as 1 / k^2, the slowest of any continuous delay. This sums those beyond.
        tail = (
            math.sqrt(2 * count / (3 * _TAIL))
            * np.asarray(np.linalg.qr(fastest, mode="r"))
            @ self._coefficients[-_TAIL:]
        )
        witnesses = self.times[0] + np.ptp(self.times) * (np.sqrt(np.arange(_WITNESSES) + 0.3) * 7.7 % 1)
        misses = np.hstack([self._interpolation(witnesses), -np.eye(_WITNESSES)])
        misses *= np.linalg.norm(fastest) * math.sqrt(2 / (_TAIL * _WITNESSES))
        times, more = np.append(self.times, witnesses), ((0, 0), (0, _WITNESSES))
        order, probe = np.argsort(times), np.vstack([np.pad(tail, more), misses])
        root = np.pad(root, more)[:, order]
        return Delays(times[order], root, data, probe[:, order], self.highest, np.array(pdist, float))

    def _interpolation(self, times: Array) -> Array:
        points = 2 * (times - self.times[0]) / np.ptp(self.times) - 1
        return chebvander(points, len(self.times) - 1) @ self._coefficients
