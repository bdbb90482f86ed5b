"""The photons' basis, block by block. Neighbours in time see a smooth basis through only a few terms."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from enterprise_gamma.jit import kernel, prefer_wide_vectors
from enterprise_gamma.model.rows import CHUNK, Design
from enterprise_gamma.types import Array

BLOCK = 256
COLUMN_GROUP = 4
"""A block's terms are read this many at a time."""
TOLERANCE = 1e-9
"""The share of each column's norm within a block that its terms may leave out."""
_WORTHWHILE = 0.7
"""Maps are kept if they bring the bytes that a pass reads under this share."""


class Basis(NamedTuple):
    """A matrix (photons, columns). With ``own = slice(*starts[b : b + 2])``, block b is ``terms[own].T @ maps[own]``.

    With no ``maps``, each block's terms are the columns themselves. Zeros pad the photons to whole blocks, and both
    the columns and each block's terms to a multiple of COLUMN_GROUP.
    """

    terms: Array
    """Shape (terms of all blocks, BLOCK)."""
    starts: Array
    maps: Array
    """Shape (terms of all blocks, columns), or (0, columns)."""

    @classmethod
    def plain(cls, matrix: Array, dtype: type) -> "Basis":
        """The matrix as it is."""
        basis = cls._zeros(-(-len(matrix) // BLOCK), matrix.shape[1], dtype)
        for block, first in enumerate(basis.starts[:-1]):
            part = matrix[block * BLOCK : (block + 1) * BLOCK]
            basis.terms[first : first + matrix.shape[1], : len(part)] = part.T
        return basis

    @classmethod
    def unfactored(cls, design: Design) -> tuple["Basis", Array]:
        """As ``factored``, but quick to make: the design's own columns, in double precision, less those of zeros."""
        matrix = design[:]
        active = np.flatnonzero(matrix.any(axis=0))
        mixing = np.zeros((_padded(len(active)), matrix.shape[1]))
        mixing[np.arange(len(active)), active] = 1
        return cls.plain(matrix[:, active], np.float64), mixing

    @classmethod
    def factored(cls, design: Design) -> tuple["Basis", Array]:
        """An orthonormal basis, and the matrix that takes the design's coefficients to its own.

        Each block is factored by QR with column pivoting (Businger & Golub 1965), and cut off at the first pivot
        under TOLERANCE. What is left of any column is no longer than that pivot, which bounds the error. Nothing is
        assumed of the design: a block that is not smooth keeps all its terms.

        The terms are in single precision, which halves the memory traffic. They are orthonormal, so nothing cancels:
        rounding moves a phase by about 1e-7 of the rms shift.
        """
        blocks = [
            _factor(part[first : first + BLOCK])
            for _, part in design.chunks()
            for first in range(0, len(part), BLOCK)
        ]
        starts, stacked = (
            np.cumsum([0, *(len(own) for own, _ in blocks)]),
            np.vstack([own for _, own in blocks]),
        )
        active = np.flatnonzero(stacked.any(axis=0))
        maps, triangle = stacked[:, active], np.empty((0, 0))
        if len(active):
            maps, triangle = scipy.linalg.qr(maps, mode="economic", overwrite_a=True, check_finite=False)
        columns = _padded(len(triangle))
        mixing = np.zeros((columns, stacked.shape[1]))
        mixing[: len(triangle), active] = triangle
        maps = np.ascontiguousarray(np.pad(maps, ((0, 0), (0, columns - len(triangle)))))
        if 4 * BLOCK * len(maps) + maps.nbytes < _WORTHWHILE * 4 * BLOCK * columns * len(blocks):
            terms = aligned(len(maps) * BLOCK, np.dtype(np.float32)).reshape(-1, BLOCK)
            return cls(np.concatenate([own for own, _ in blocks], out=terms), starts, maps), mixing
        basis = cls._zeros(len(blocks), columns, np.float32)
        for (own, _), first, place in zip(blocks, starts, basis.starts, strict=False):
            basis.terms[place : place + columns] = maps[first : first + len(own)].T @ own
        return basis, mixing

    @classmethod
    def _zeros(cls, blocks: int, columns: int, dtype: type) -> "Basis":
        columns = _padded(columns)
        terms = aligned(blocks * columns * BLOCK, np.dtype(dtype)).reshape(blocks * columns, BLOCK)
        terms[:] = 0
        return cls(terms, columns * np.arange(blocks + 1), np.empty((0, columns)))

    def transposed(self) -> Array:
        """The whole matrix, of shape (columns, padded photons)."""
        owns = map(slice, self.starts, self.starts[1:])
        return np.hstack(
            [self.maps[own].T @ self.terms[own] if len(self.maps) else self.terms[own] for own in owns]
        )

    def times(self, shift: Array) -> Array:
        """``basis @ shift``, of shape (blocks, BLOCK)."""
        out = np.zeros((len(self.starts) - 1, BLOCK))
        _subtract(self, -shift, out)
        return out

    def project(self, values: Array) -> Array:
        """``values @ basis``, for values of shape (blocks, BLOCK)."""
        return _project(self, values)

    def gram(self, weights: Array) -> Array:
        """``basis' diag(weights) basis``, for weights of shape (blocks, BLOCK) and of either sign."""
        if len(self.maps):
            total = self.maps.T @ _weighted_maps(self, weights)
            return (total + total.T) / 2
        total, rows = np.zeros((self.maps.shape[1],) * 2), np.flatnonzero(weights)
        for first in range(0, len(rows), CHUNK):
            part = _gather(self, own := rows[first : first + CHUNK])
            total += part.T @ (part * weights.ravel()[own, None])
        return total


def _padded(count: int) -> int:
    return count + -count % COLUMN_GROUP


def _factor(block: Array) -> tuple[Array, Array]:
    """One block's terms and maps, with each column counted in units of its own norm."""
    norms, rank = np.linalg.norm(block, axis=0), 0
    if norms.any():
        packed, order, scales = lapack.dgeqp3(block / np.where(norms > 0, norms, 1))[:3]
        rank = int(np.count_nonzero(np.abs(packed.diagonal()) > TOLERANCE))
    terms, maps = np.zeros((_padded(rank), BLOCK), np.float32), np.zeros((_padded(rank), len(norms)))
    if rank:
        maps[:rank, order - 1] = np.triu(packed[:rank])
        terms[:rank, : len(block)] = lapack.dorgqr(packed[:, :rank], scales[:rank])[0].T
    return terms, maps * norms


@kernel
def aligned(size: int, dtype: np.dtype) -> Array:
    """An empty array that starts on a cache line, which wide vectors need for their speed."""
    raw = np.empty(size + 16, dtype)
    start = (64 - np.int64(raw.ctypes.data % 64)) // raw.itemsize
    return raw[start : start + size]


@kernel
def subtract_block(basis: Basis, block: int, shift: Array, phase: Array) -> None:
    """Take one block of ``basis @ shift`` from ``phase``, in the precision of ``shift``."""
    prefer_wide_vectors()
    first, real = basis.starts[block], shift.dtype.type
    for n in range(first, basis.starts[block + 1], COLUMN_GROUP):
        if len(basis.maps):
            maps = basis.maps[n:]
            p = q = r = s = 0.0
            for j in range(len(shift)):
                p += maps[0, j] * shift[j]
                q += maps[1, j] * shift[j]
                r += maps[2, j] * shift[j]
                s += maps[3, j] * shift[j]
            a, b, c, d = real(p), real(q), real(r), real(s)
        else:
            a, b, c, d = shift[n - first], shift[n - first + 1], shift[n - first + 2], shift[n - first + 3]
        tile = basis.terms[n:]
        for i in range(BLOCK):
            phase[i] -= a * tile[0, i] + b * tile[1, i] + c * tile[2, i] + d * tile[3, i]


@kernel
def project_block(basis: Basis, block: int, values: Array, out: Array) -> None:
    """Add one block's part of ``values @ basis`` to ``out``."""
    prefer_wide_vectors()
    first = basis.starts[block]
    for n in range(first, basis.starts[block + 1], COLUMN_GROUP):
        tile = basis.terms[n:]
        a = b = c = d = values.dtype.type(0)
        for i in range(BLOCK):
            a += values[i] * tile[0, i]
            b += values[i] * tile[1, i]
            c += values[i] * tile[2, i]
            d += values[i] * tile[3, i]
        if len(basis.maps):
            maps = basis.maps[n:]
            for j in range(len(out)):
                out[j] += a * maps[0, j] + b * maps[1, j] + c * maps[2, j] + d * maps[3, j]
        else:
            out[n - first] += a
            out[n - first + 1] += b
            out[n - first + 2] += c
            out[n - first + 3] += d


@kernel
def _subtract(basis: Basis, shift: Array, phases: Array) -> None:
    for block in range(len(phases)):
        subtract_block(basis, block, shift, phases[block])


@kernel
def _project(basis: Basis, values: Array) -> Array:
    out = np.zeros(basis.maps.shape[1])
    for block in range(len(values)):
        project_block(basis, block, values[block], out)
    return out


@kernel
def _weighted_maps(basis: Basis, weights: Array) -> Array:
    """Each block's maps, times the weighted Gram matrix of its terms."""
    prefer_wide_vectors()
    out, weighted = np.zeros(basis.maps.shape), np.zeros(BLOCK)
    for block in range(len(weights)):
        for n in range(basis.starts[block], basis.starts[block + 1]):
            term = basis.terms[n]
            for i in range(BLOCK):
                weighted[i] = weights[block, i] * term[i]
            project_block(basis, block, weighted, out[n])
    return out


@kernel
def _gather(basis: Basis, rows: Array) -> Array:
    """Those rows of a basis that has no maps."""
    out = np.empty((len(rows), basis.maps.shape[1]))
    for n in range(len(rows)):
        tile, i = basis.terms[basis.starts[rows[n] // BLOCK] :], rows[n] % BLOCK
        for j in range(out.shape[1]):
            out[n, j] = tile[j, i]
    return out
