"""Recognising a pulsar, and its data, under another name."""

import hashlib
from collections.abc import Iterable

import numpy as np

from enterprise_gamma.types import Array, Function, Pulsar, Signal

SAME_SOURCE_ARCSEC = 5.0
"""Positions closer than this are one pulsar's. It allows for decades of proper motion."""

_KEPT = 64
_BEYOND_CHANCE = 3


def fingerprints(psr: Pulsar) -> tuple[str, ...]:
    """A sketch of which observations a pulsar holds: the smallest hashes of its (second, MHz) pairs.

    It survives a new timing model or ephemeris, and two data sets that overlap share part of it.
    """
    if hasattr(psr, "fingerprints"):
        return tuple(psr.fingerprints)
    rows = np.unique(np.rint(np.column_stack([psr.toas, psr.freqs])).astype("<f8"), axis=0)
    return tuple(sorted(hashlib.blake2b(row.tobytes(), digest_size=8).hexdigest() for row in rows)[:_KEPT])


def share_data(first: Iterable[str], second: Iterable[str]) -> bool:
    """Whether two sets of fingerprints have observations in common."""
    one, two = set(first), set(second)
    return len(one & two) >= max(1, min(_BEYOND_CHANCE, len(one), len(two)))


def separation(first: Array, second: Array) -> float:
    """The angle between two unit vectors, in arcseconds."""
    return float(
        np.degrees(np.arctan2(np.linalg.norm(np.cross(first, second)), np.dot(first, second))) * 3600
    )


def functions(signal: Signal, attribute: str) -> list[Function]:
    """A signal's enterprise functions. It holds one, or one for each key of its selection."""
    held = getattr(signal, attribute, {})
    return list(held.values()) if isinstance(held, dict) else [held]
