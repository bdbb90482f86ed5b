"""enterprise tells a signal or a pulsar nothing of the model that it is in.

A process that leaves its quadratic to the timing model is wrong if that model lacks one, and so is white noise on a
compressed pulsar. A stock PTA has no hook for such checks, so each ``SignalCollection`` is given one.
"""

import functools

from enterprise_gamma.compat.hooks import for_each_collection_class
from enterprise_gamma.types import Pulsar, SignalCollection


class ModelAware:
    """A pulsar or a signal that is told of each model that it becomes part of."""

    def _join(self, collection: SignalCollection) -> None:
        """Called once all the signals of ``collection`` exist. It may refuse them by raising."""


def _introduce(collection_class: type) -> None:
    stock = vars(collection_class)["__init__"]

    @functools.wraps(stock)
    def __init__(self: SignalCollection, psr: Pulsar) -> None:
        stock(self, psr)
        for member in (psr, *self._signals):
            if isinstance(member, ModelAware):
                member._join(self)

    collection_class.__init__ = __init__  # type: ignore[misc]


for_each_collection_class(_introduce)
