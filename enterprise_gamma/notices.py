"""Telling the user what was done to their data, and keeping a record of it."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger("enterprise_gamma")
_records: list[tuple[list[str], bool]] = []


class ResultWarning(UserWarning):
    """The result may be wrong unless the user acts."""


def notify(message: str) -> None:
    """Report a choice made for the user. It is logged as a warning, so that it shows with no set-up."""
    _record(message, False)
    logger.warning(message)


def warn(message: str) -> None:
    """Report something that may make the result wrong."""
    _record(message, True)
    warnings.warn(message, ResultWarning, stacklevel=2)


@contextmanager
def collected(warnings_only: bool = False) -> Iterator[list[str]]:
    """Yield a list that gathers every message, or every warning, given inside the block."""
    record: list[str] = []
    _records.append((record, warnings_only))
    try:
        yield record
    finally:
        _records.pop()


@contextmanager
def hushed() -> Iterator[None]:
    """Neither show nor record the messages given inside the block."""
    disabled, records = logger.disabled, _records[:]
    logger.disabled, _records[:] = True, []
    try:
        with warnings.catch_warnings(action="ignore", category=ResultWarning):
            yield
    finally:
        logger.disabled, _records[:] = disabled, records


def _record(message: str, is_warning: bool) -> None:
    for record, warnings_only in _records:
        if is_warning or not warnings_only:
            record.append(message)
