"""The errors that a user can cure. Each message names the cause and the cure, on one line."""


class UserError(Exception):
    """Base of the errors that the command line prints without a traceback."""


class InputError(UserError, ValueError):
    """A file or an argument cannot be used."""


class ModelError(UserError, ValueError):
    """The signals do not make a model that can be evaluated or sampled."""


class RunError(UserError, RuntimeError):
    """A run cannot start, go on, or be opened."""
