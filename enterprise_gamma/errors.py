"""The errors that a user can cure. Each message names the cause and the cure, on one line."""

import math
from numbers import Integral, Real


class UserError(Exception):
    """Base of the errors that the command line prints without a traceback."""


class InputError(UserError, ValueError):
    """A file or an argument cannot be used."""


class ModelError(UserError, ValueError):
    """The signals do not make a model that can be evaluated or sampled."""


class RunError(UserError, RuntimeError):
    """A run cannot start, go on, or be opened."""


def require_whole(least: int, *, optional: object = False, **values: object) -> None:
    """Refuse anything but whole numbers from ``least`` up, or None if they are ``optional``."""
    for name, value in values.items():
        if not ((isinstance(value, Integral) and int(value) >= least) or (optional and value is None)):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_positive(**values: object) -> None:
    """Refuse anything but finite numbers above zero."""
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}.")
