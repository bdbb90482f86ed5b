"""enterprise's ``to_feather``, which fails on TCB par files and on pulsars that came from feather.

The first puts long doubles in its JSON header. The second has no ``_toas``, which ``save_feather`` casts
in place, and no ``to_feather`` at all. Users' own stock pulsars are affected, so enterprise is mended.
"""

from __future__ import annotations

import copy
import functools
import io
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from enterprise_gamma.compat.hooks import after_import
from enterprise_gamma.types import Array

if TYPE_CHECKING:
    from enterprise.pulsar import BasePulsar


def is_faulty() -> bool:
    """Whether stock enterprise fails to save a pulsar read from feather whose position is a long double."""
    from enterprise.pulsar import FeatherPulsar

    probe = FeatherPulsar()
    vars(probe).update(dict.fromkeys(FeatherPulsar.columns, np.zeros(1)), flags={})
    vars(probe).update(dict.fromkeys(FeatherPulsar.vector_columns, np.zeros((1, 1))))
    vars(probe).update(dict.fromkeys(FeatherPulsar.tensor_columns, np.zeros((1, 1, 1))))
    vars(probe).update(dict.fromkeys(FeatherPulsar.metadata, np.longdouble(1)))
    try:
        FeatherPulsar.save_feather(probe, io.BytesIO())
    except (AttributeError, TypeError):
        return True
    return False


@functools.cache
def install() -> None:
    """Make ``to_feather`` work on every enterprise pulsar, whenever enterprise is imported."""
    after_import("enterprise.pulsar", _mend_feather)


def _mend_feather(module: ModuleType) -> None:
    stock = module.FeatherPulsar
    if is_faulty():
        stock.save_feather = _in_doubles(stock.save_feather)
    if not hasattr(stock, "to_feather"):
        stock.to_feather = stock.save_feather


def position_by_toa(psr: BasePulsar) -> Array:
    """``_pos_t`` with shape (TOAs, 3). Without a proper motion PINT gives one vector, and ``pos_t`` fails."""
    return np.broadcast_to(psr._pos_t, (len(psr._toas), 3)).copy()


def _in_doubles(save: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(save)
    def save_feather(self: BasePulsar, filename: object, noisedict: dict[str, float] | None = None) -> None:
        plain = copy.copy(self)
        vars(plain).update({name: _double(value) for name, value in vars(self).items()})
        if not hasattr(plain, "_toas"):
            plain._toas = plain.toas
        if np.ndim(getattr(plain, "_pos_t", 0)) == 1:
            plain._pos_t = position_by_toa(plain)
        save(plain, filename, noisedict=_double(noisedict))

    return save_feather


def _double(value: object) -> object:
    if isinstance(value, dict):
        return {key: _double(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) and value.dtype == np.longdouble:
        return value.astype(float)
    return value
