"""Sorting an array's parameters into small groups, and the groups into layers that move together."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from enterprise_gamma.fourier import identity
from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.model.kinds import signals_of
from enterprise_gamma.types import Array, EnterprisePTA

SHARED = -1
_LARGEST_GROUP = 5


@dataclass
class Layer:
    """Groups of one size: one from each of several pulsars, or a single one that pulsars share."""

    indices: Array
    """(groups, size)"""
    owners: Array
    """Each group's pulsar, or ``SHARED``."""
    slow: bool
    """Whether it changes the pulsars' own Gaussians, which takes a pass over the TOAs or a new delay."""

    @property
    def shared(self) -> bool:
        return bool(self.owners[0] == SHARED)


def find_owners(pta: EnterprisePTA, model: ArrayModel) -> Array:
    """For each parameter, the one pulsar whose likelihood and prior it enters, or ``SHARED``."""
    parameters = model.parameters
    owners, uses = np.full(parameters.size, SHARED), np.zeros(parameters.size)
    for p, collection in enumerate(pta.pulsarmodels):
        mine = parameters.indices(collection.params)
        owners[mine] = p
        uses[mine] += 1
    owners[uses > 1] = SHARED
    owners[parameters.indices(hyper for p in parameters.all for hyper in p.params[1:])] = SHARED
    owners[parameters.indices(p for common in model.commons for p in common.first.params)] = SHARED
    return owners


def find_alone(pta: EnterprisePTA, model: ArrayModel) -> Array:
    """For each parameter, whether it enters one of the array's waveforms, and no other signal or prior."""
    parameters, waveforms = model.parameters, model.delays.waveforms if model.delays else []
    uses = np.bincount(
        np.concatenate([np.empty(0, int), *(own.indices for own in waveforms)]), None, parameters.size
    )
    held = {signal for member in model.members for signal in member.deterministic}
    uses[parameters.indices(p for signal in signals_of(pta) if signal not in held for p in signal.params)] = 0
    uses[parameters.indices(hyper for p in parameters.all for hyper in p.params[1:])] = 0
    return uses == 1


def find_layers(pta: EnterprisePTA, model: ArrayModel, owners: Array) -> list[Layer]:
    """Layers that hold every parameter once."""
    slow = {index for member in model.members for index in member.indices}
    slow |= set(model.delays.indices if model.delays else ())
    buckets: dict[tuple[bool, bool, int, int], list[list[int]]] = defaultdict(list)
    ranks: Counter[tuple[int, int, bool]] = Counter()
    for group in _groups(pta, model, owners):
        owner, is_slow = owners[group[0]], not slow.isdisjoint(group)
        ranks[owner, len(group), is_slow] += 1
        buckets[is_slow, owner == SHARED, len(group), ranks[owner, len(group), is_slow]].append(group)
    return [
        Layer(np.array(groups), owners[[group[0] for group in groups]], key[0])
        for key, groups in sorted(buckets.items())
    ]


def _groups(pta: EnterprisePTA, model: ArrayModel, owners: Array) -> Iterator[list[int]]:
    """A signal's few scalars stay together, or for white noise each backend's. Vectors go one by one."""
    parameters = model.parameters
    left = set(range(parameters.size))
    for signal in signals_of(pta):
        backends = [part for part in identity.functions(signal, "_ndiag") if hasattr(part, "params")]
        for part in backends if signal.signal_type == "white noise" else [signal]:
            scalars = set(parameters.indices(p for p in part.params if not p.size)) - set(model.orf_indices)
            for owner in sorted({owners[index] for index in scalars}):
                group = sorted(index for index in scalars & left if owners[index] == owner)
                if 0 < len(group) <= _LARGEST_GROUP:
                    left -= set(group)
                    yield group
    yield from ([index] for index in sorted(left))
