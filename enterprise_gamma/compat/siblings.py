"""enterprise tells a signal nothing of the model that it is in.

A process that leaves its quadratic to the timing model is wrong if that model lacks one, and a stock PTA has no
hook for the check. So the signal finds the ``SignalCollection`` whose constructor is making it.
"""

import inspect

from enterprise.signals.signal_base import SignalCollection


def collection_being_built() -> "SignalCollection | None":
    """The ``SignalCollection`` under construction further up the call stack, or None for a lone signal."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name == "__init__" and hasattr(type(frame.f_locals.get("self")), "_metasignals"):
            return frame.f_locals["self"]
        frame = frame.f_back
    return None
