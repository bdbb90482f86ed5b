"""Telling the user what was done to their data, and keeping a record of it."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger("enterprise_gamma")
_records: list[list[str]] = []


class ResultWarning(UserWarning):
    """The result may be wrong unless the user acts."""


def notify(message: str) -> None:
    """Report a choice made for the user. It is logged as a warning, so that it shows with no set-up."""
    _record(message)
    logger.warning(message)


def warn(message: str) -> None:
    """Report something that may make the result wrong."""
    _record(message)
    warnings.warn(message, ResultWarning, stacklevel=2)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Yield a list that gathers every message given inside the block."""
    record: list[str] = []
    _records.append(record)
    try:
        yield record
    finally:
        _records.pop()


def _record(message: str) -> None:
    for record in _records:
        record.append(message)
