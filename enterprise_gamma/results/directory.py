"""Who may write to a run directory, and which of its files a run may remove."""

import errno
import fcntl
import re
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from enterprise_gamma import files, notices
from enterprise_gamma.errors import RunError
from enterprise_gamma.types import Table

MANIFEST, DRAWS, CHECKPOINT, ARRAYS = "run.json", "draws.f64", "checkpoint.npz", "arrays.npz"
_DERIVED = (ARRAYS, "summary.txt", "report.html", "phaseogram.png", "coherence.png", "noise.png")
_FOR_LA_FORGE = ("chain_1.txt", "pars.txt", "priors.txt")
_RESERVED = (DRAWS, CHECKPOINT, *_DERIVED, *_FOR_LA_FORGE, "chain_1.0.txt")
_TEXTS = ("postfit.par", "template.txt", "noise.json", "outliers.txt")
_PTMCMC = re.compile(
    r"chain_(hot|[\d.e+]+)\.txt|\w+_jump\.txt|(jumps|pars|priors|runtime_info)\.txt|cov\.npy|model_params\.json"
)

_held: dict[Path, threading.Lock] = {}
"""The system's lock keeps out other processes only. These keep out other threads."""


@contextmanager
def writing(directory: Path) -> Iterator[None]:
    """Give a failure to write as a ``RunError``."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{directory} cannot be written ({error.strerror or error}). What was saved is kept: free some space or "
            "mend the path, and go on with resume=True (--resume)."
        ) from None


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Hold the directory against other writers. The system lets go when this process ends, however it ends."""
    busy = RunError(f"Another run is writing to {directory}: wait, or use another directory.")
    held = _held.setdefault(directory.resolve(), threading.Lock())
    if not held.acquire(blocking=False):
        raise busy
    try:
        with _open_lock(directory) as lock:
            try:
                fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise busy from None
                notices.notify(
                    f"{directory} is on a file system without locks: let no other run write to it."
                )
            yield
    finally:
        held.release()


def _open_lock(directory: Path) -> TextIO:
    try:
        directory.mkdir(parents=True, exist_ok=True)
        return (directory / ".lock").open("a")
    except OSError as error:
        raise RunError(
            f"{directory} cannot be used as a run directory ({error.strerror}): choose another."
        ) from None


def stale_files(directory: Path, before: Table, resumed: bool) -> list[Path]:
    """The files of the run ``before`` that must go when it is resumed, or else replaced."""
    names = {*_DERIVED, *(() if is_ptmcmc(before) else _FOR_LA_FORGE)}
    if not resumed:
        names |= {DRAWS, CHECKPOINT, *before.get("files", ())}

    def is_stale(name: str) -> bool:
        partial = re.fullmatch(r"\.(.+)\.\d+\.partial", name)
        if partial:
            return partial[1] in (MANIFEST, *_RESERVED, *before.get("files", ()))
        if re.fullmatch(r"statistic_\w+\.npz", name):
            return not resumed
        return name in names or bool(not resumed and is_ptmcmc(before) and _PTMCMC.fullmatch(name))

    return [path for path in directory.iterdir() if is_stale(path.name)] if before else []


def is_ptmcmc(manifest: Table) -> bool:
    """Whether the draws are in PTMCMCSampler's chain file."""
    return manifest.get("sampler") == "ptmcmc"


def require_own(directory: Path, before: Table, inputs: Collection[str]) -> None:
    """Refuse to go on if that would cost the user a file. ``inputs`` are the paths that the new run read."""
    for name in () if before else _RESERVED:
        if (directory / name).exists():
            raise RunError(
                f"{directory} already holds {name}, from something other than an enterprise_gamma run. Even "
                "overwrite=True (--overwrite) leaves such files alone: move them, or use another directory."
            )
    require_elsewhere(directory, inputs)
    require_unchanged(directory, before, {*_TEXTS, *before.get("files", ())})


def require_elsewhere(directory: Path, inputs: Collection[str]) -> None:
    """Refuse an input that lies where a run in ``directory`` writes its results."""
    for path in map(Path, inputs):
        if path.resolve() in [directory.resolve() / name for name in _TEXTS] and path.is_file():
            raise RunError(
                f"{path} is an input, and this run may replace it: copy it elsewhere, or use another directory."
            )


def require_unchanged(directory: Path, manifest: Table, names: Collection[str]) -> None:
    """Refuse if any of these files is there, and is not as the run wrote it."""
    for path in sorted(directory / name for name in names if (directory / name).exists()):
        written = manifest.get("checksums", {}).get(path.name)
        if path.name not in manifest.get("files", ()) or (written and files.checksum(path) not in written):
            raise RunError(
                f"{path} is your own file, or was edited, and this run may replace it: move it, or use "
                "another directory."
            )
