"""The timing solution that phases and TOAs come from, and the file that they go to."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import PathLike

if TYPE_CHECKING:
    from enterprise_gamma.results.record import RunRecord

_WORST_REFOLD = 0.005
"""In turns: how far a run's par file may fold from its model, without a warning."""


class Source(NamedTuple):
    """A par file, and the template that is aligned with it if it is a run's."""

    par: Path
    template: Path | None


def source_of(solution: "PathLike | RunRecord") -> Source:
    """From a par file, a run or a run's directory. The doubts about a run are warnings."""
    if isinstance(solution, str | os.PathLike) and not Path(solution).is_dir():
        return Source(Path(solution), None)
    from enterprise_gamma.results import record, run, summary  # Their statistics are slow to import.

    found = run.load(solution) if isinstance(solution, str | os.PathLike) else solution
    if not isinstance(found, record.RunRecord):
        raise InputError(f"Give a par file, a run or its directory, not a {type(solution).__name__}.")
    if "photon_phase" not in found.arrays:
        raise InputError(
            f"{found.directory} is not a finished run with photons: finish it, or give a par file."
        )
    for problem in found.problems:
        notices.warn(f"{found.directory} is not to be trusted. {problem}")
    if summary.mixture(found):
        notices.warn(
            f"{found.directory} has several timing solutions. This is the weightiest, with "
            f"{found.solutions['weight'][0]:.1%} of the posterior."
        )
    if (error := found.facts.get("refold_error", 0.0)) > _WORST_REFOLD:
        notices.warn(
            f"{found.parfile} folds up to {error:.2g} turns away from the model that its run fitted."
        )
    return Source(found.parfile, found.template)


def require_free(target: PathLike, overwrite: bool, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse a path that cannot be written, that exists unless ``overwrite``, or that is one of the ``inputs``."""
    path = Path(target)
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{target} cannot be written: give a file's name, in a folder that exists.")
    if not os.path.lexists(path):
        return
    if path.exists() and any(own and os.path.exists(own) and path.samefile(own) for own in inputs):
        raise InputError(f"{target} is one of the inputs: choose another name.")
    if not overwrite:
        raise InputError(
            f"{target} exists: choose another name, or replace it with overwrite=True (--overwrite)."
        )
