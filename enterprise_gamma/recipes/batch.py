"""Compressing the data sets of a plan on a pool, and skipping those whose files are up to date."""

import contextlib
import io
import logging
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from enterprise_gamma import __version__, files
from enterprise_gamma.errors import InputError
from enterprise_gamma.executors import Pool
from enterprise_gamma.fourier import storage
from enterprise_gamma.notices import ResultWarning
from enterprise_gamma.recipes.plan import Entry, Plan
from enterprise_gamma.types import Table

_FILES = ("par", "tim", "events", "feather", "prepared", "ft2", "template", "priors", "noise_dict")


@dataclass(frozen=True)
class Result:
    """``state`` is "compressed", "unchanged", "given" or "failed". A failure has no ``provenance``."""

    label: str
    state: str
    provenance: Table
    error: str = ""
    warnings: tuple[str, ...] = ()
    """Those of the provenance's notes that were just given as warnings."""


def compress_all(plan: Plan, pool: Pool, overwrite: bool = False) -> Iterator[Result]:
    """The result of each entry, as it finishes."""
    for outcome in pool.run(partial(_bring_up_to_date, overwrite=overwrite), plan.entries):
        yield outcome.value or Result(plan.entries[outcome.index].label, "failed", {}, str(outcome.error))


def _bring_up_to_date(entry: Entry, overwrite: bool) -> Result:
    if entry.kind == "compressed":
        return Result(entry.label, "given", storage.read(entry.target)["provenance"])
    named = _named_files(entry)
    if entry.target.exists() and not overwrite:
        provenance = storage.read(entry.target)["provenance"]
        if "plan" not in provenance:
            raise InputError(
                f"{entry.target} was not made by this command: move it, or choose another label."
            )
        if _is_current(provenance, entry):
            return Result(entry.label, "unchanged", provenance)
    with files.writing_to(entry.target.parent):
        entry.target.parent.mkdir(parents=True, exist_ok=True)
    inputs = {path: files.checksum(path) for path in named}
    with _silently() as warned:
        from enterprise_gamma.recipes.listed import compress_entry  # Slow, and not needed to skip.

        small, more = compress_entry(entry)
    relative = {os.path.relpath(path, entry.folder): digest for path, digest in (more | inputs).items()}
    small.provenance["plan"] = {"settings": entry.settings, "files": relative}
    # Files are named as the plan names them, so that the result does not depend on where it was made.
    notes, warned = (
        list(dict.fromkeys(text.replace(f"{entry.folder}/", "") for text in texts))
        for texts in (small.provenance["notes"], warned)
    )
    small.provenance["notes"] = notes
    small.save(entry.target)
    return Result(entry.label, "compressed", small.provenance, warnings=tuple(warned))


def _named_files(entry: Entry) -> list[str]:
    paths = []
    for key in _FILES:
        value = entry.settings.get(key, [])
        for name in value if isinstance(value, list) else [value] * isinstance(value, str):
            paths.append(entry.folder / name)
            if not paths[-1].is_file():
                raise InputError(
                    f"{paths[-1]} is not a file: check {key}, which is relative to the TOML file."
                )
    kernel = entry.folder / entry.settings.get("ephem", "")
    return [str(path) for path in paths + [kernel] * kernel.is_file()]


def _is_current(provenance: Table, entry: Entry) -> bool:
    record = provenance["plan"]
    if (provenance["enterprise_gamma"], record["settings"]) != (__version__, entry.settings):
        return False
    paths = {Path(os.path.normpath(entry.folder / name)): digest for name, digest in record["files"].items()}
    return all(path.is_file() and files.checksum(path) == digest for path, digest in paths.items())


@contextlib.contextmanager
def _silently() -> Iterator[list[str]]:
    """Workers would talk over each other, so nothing is shown. Yields a list that ends up with our warnings."""
    level, warned = logging.root.manager.disable, list[str]()
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("always", ResultWarning)
            yield warned
            warned += [str(warning.message) for warning in caught if warning.category is ResultWarning]
    finally:
        logging.disable(level)
