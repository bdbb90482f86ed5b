"""The likelihood of delays for a pulsar that had to be sampled.

Whatever part of a delay is a sum of the array's harmonics takes the K and h that were found for those, so all that
was checked or corrected of them still holds. The rest, which is higher frequencies and the ends of the span, takes
the sampler's own Gaussian, with the mean of the exact gradient. That gradient's variance is information which the
uncertain profile and noise take away (Louis 1982), and its usual share is taken off.
"""

import numpy as np
from scipy.linalg import block_diag

from enterprise_gamma.fourier.compression.matching import LEAST_FACTOR
from enterprise_gamma.model import algebra
from enterprise_gamma.model.algebra import Marginal, Quadratic
from enterprise_gamma.sampler.chain import PulsarChain
from enterprise_gamma.sampler.moves.approximation import PosteriorApproximation
from enterprise_gamma.types import Array

_DRAWS = 200
_UNSEEN = 1e-3
"""A sum of harmonics whose S/N under the reference prior is less than this was not measured."""
_ROUNDING, _LEAST_SHARE = 1e-11, 1e-3


def mean_gaussian(chain: PulsarChain, nodes: int, red: int) -> tuple[Array, Array]:
    """A design and data of unit variance for the nodes. The chain's model ends with them, and ``red`` modes."""
    model, flat = chain.model, len(chain.model.timing)
    others = model.processes.size - nodes - red
    exact = PosteriorApproximation(model, [None] * len(model.rows(model.start)))
    approximation, parts = chain.sweep.approximation or exact, list[Marginal]()
    while len(parts) < _DRAWS:
        chain.advance()
        state = chain.state
        expansion = approximation.expand(state, chain.rng)
        if (marginal := expansion.marginal(state.values)) is None:
            continue
        linear = marginal.linear
        if not expansion.exact:
            gradient = expansion.remainder(state.z, state.values)[1]
            linear = (
                linear + gradient[flat:] - algebra.solve(marginal.factor, gradient[:flat]) @ marginal.coupling
            )
        root = model.processes.root(state.values)
        root = np.diag(root[:others]) if root.ndim == 1 else root[:others, :others]
        scale, prior = block_diag(root, np.eye(nodes)), np.diag(np.arange(others + nodes) < others)
        matrix = scale.T @ marginal.matrix[:-red, :-red] @ scale + prior
        parts.append(Marginal(Quadratic(matrix, linear[:-red] @ scale), others))
    values, axes = np.linalg.eigh(sum(part.matrix for part in parts) / _DRAWS)
    seen = values > _ROUNDING * values[-1]
    roots, axes = np.sqrt(values[seen]), axes[:, seen]
    pulls = np.array([part.linear for part in parts]) @ axes / roots
    kept = np.sqrt(max(1 - np.median(pulls.var(axis=0, ddof=1)), LEAST_FACTOR))
    return kept * (axes * roots).T, pulls.mean(axis=0) / kept


def grafted(design: Array, data: Array, harmonics: Array, matched: Quadratic) -> tuple[Array, Array]:
    """The same, changed to give ``matched`` for the amplitudes of ``harmonics`` (nodes, modes), in reference units."""
    left, values, right = np.linalg.svd(design @ harmonics, full_matrices=False)
    seen = values > max(_UNSEEN, 1e-5 * values[0])
    left, back = left[:, seen], right[seen] / values[seen, None]
    shares, axes = np.linalg.eigh(back @ matched.matrix @ back.T)
    roots, inside = np.sqrt(shares.clip(_LEAST_SHARE)), left @ axes
    pulls = (back @ matched.linear) @ axes / roots
    return design + inside @ ((roots - 1)[:, None] * (inside.T @ design)), data + inside @ (
        pulls - data @ inside
    )
