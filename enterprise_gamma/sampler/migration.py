"""Version 1 of the checkpoint filed each part's tuning under its place in a list, as in "3.angle"."""

from collections.abc import Mapping

from enterprise_gamma.sampler.moves.base import Move, Tunable, paths
from enterprise_gamma.types import Saved

_MOVES = (
    "Profile Peak White Outlier TransportWhite Shape Offset Gibbs Transport Hamiltonian Joint HermitePrior "
    "CrankNicolson"
)
"""The list held the sweep, and then those of these moves that it made, each followed by its parts."""


def by_name(saved: Saved, moves: list[Move], named: Mapping[Tunable, str]) -> Saved:
    """``saved``, with any tuning of version 1 under the paths in ``named``."""
    old = [move for move in moves if move.name.removesuffix("Move") in _MOVES.split()]
    names = {str(place): named[part] for place, part in enumerate(paths(old), 1)}
    keys = ((key, *key.partition(".")) for key in saved)
    return {names[place] + leaf if place in names else key: saved[key] for key, place, _, leaf in keys}
