"""The run directory as it is written: see docs/formats.md.

A commit appends draws, then replaces the checkpoint, then the manifest. Each names how many draws are whole,
so a kill at any moment leaves a directory that opens, and that resumes from the last checkpoint.
"""

import errno
import fcntl
import json
import os
import platform
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np

from enterprise_gamma import __version__, files, notices
from enterprise_gamma.arrays import Array, PathLike
from enterprise_gamma.errors import RunError

FORMAT, VERSION = "enterprise_gamma.run", 1
MANIFEST, DRAWS, CHECKPOINT, ARRAYS = "run.json", "draws.f64", "checkpoint.npz", "arrays.npz"
_DERIVED = (
    ARRAYS,
    "chain_1.txt",
    "pars.txt",
    "priors.txt",
    "summary.txt",
    "report.html",
    "phaseogram.png",
    "noise.png",
)
_TEXTS = ("postfit.par", "template.txt")
_OTHER_SAMPLERS = ("chain_1.0.txt",)
_LIBRARIES = (
    "enterprise-pulsar",
    "enterprise_extensions",
    "pint-pulsar",
    "numpy",
    "scipy",
    "numba",
    "astropy",
)

Checkpoint = Mapping[str, Mapping[str, Array]]


def read_manifest(directory: Path) -> dict[str, Any]:
    """The contents of ``run.json``."""
    path = directory / MANIFEST
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        known = manifest["format"] == FORMAT and int(manifest["version"]) >= 1
    except OSError as error:
        raise RunError(f"{path} cannot be read ({error.strerror}): give the directory of a run.") from None
    except (ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise RunError(
            f"{path} is damaged, or is not the record of an enterprise_gamma run: restore it from a copy."
        )
    if manifest["version"] > VERSION:
        raise RunError(
            f"{path} has format version {manifest['version']}: upgrade enterprise_gamma to read it."
        )
    return manifest


def read_draws(directory: Path, manifest: Mapping[str, Any]) -> Array:
    """The whole draws, mapped from disk: shape (chain, draw, len(names) + 2)."""
    shape = (manifest["draws"], manifest["chains"], len(manifest["names"]) + 2)
    try:
        draws = np.memmap(directory / DRAWS, "<f8", "r", shape=shape) if shape[0] else np.empty(shape)
    except (OSError, ValueError):
        raise RunError(
            f"{directory / DRAWS} is missing or cut short: copy the whole run directory again."
        ) from None
    return np.asarray(draws).swapaxes(0, 1)


def read_arrays(path: Path) -> dict[str, Array]:
    """The arrays in an ``.npz`` file."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        raise RunError(f"{path} is missing or damaged: copy the whole run directory again.") from None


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
    """Hold the directory against other processes. The system lets go when this one ends, however it ends."""
    with writing(directory):
        directory.mkdir(parents=True, exist_ok=True)
        lock = (directory / ".lock").open("a")
    with lock:
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise RunError(
                    f"Another process is writing to {directory}: wait, or use another directory."
                ) from None
            notices.notify(f"{directory} is on a file system without locks: let no other run write to it.")
        yield


class Store:
    """The one writer of a run directory, used as a context manager."""

    def __init__(self, directory: PathLike, resume: bool = False, overwrite: bool = False) -> None:
        if resume and overwrite:
            raise RunError("Choose one of resume and overwrite.")
        self.directory, self.resume, self.overwrite = Path(directory), resume, overwrite
        self.manifest: dict[str, Any] = {}
        self._lock = locked(self.directory)

    def __enter__(self) -> Self:
        self._lock.__enter__()
        try:
            ours = (MANIFEST, DRAWS, CHECKPOINT, *_DERIVED, *_TEXTS, *_OTHER_SAMPLERS)
            self._present = [name for name in ours if (self.directory / name).exists()]
            if self.resume and MANIFEST in self._present:
                self.manifest = read_manifest(self.directory)
            elif self._present and not self.overwrite:
                cure = "continue it with resume=True (--resume), " if MANIFEST in self._present else ""
                raise RunError(
                    f"{self.directory} already holds a run ({self._present[0]}): {cure}replace it with "
                    "overwrite=True (--overwrite), or use another directory."
                )
        except BaseException:
            self._lock.__exit__(None, None, None)
            raise
        return self

    def __exit__(self, *details: Any) -> None:
        self._lock.__exit__(None, None, None)

    @property
    def count(self) -> int:
        """The draws saved of each chain."""
        return self.manifest["draws"]

    def begin(self, description: dict[str, Any]) -> None:
        """Start a run, or check that the one being resumed is of the same data, model, seed and chains."""
        before = self.manifest
        if before:
            _require_same(self.directory, before, description)
        versions = {name: metadata.version(name) for name in _LIBRARIES}
        versions |= {"enterprise_gamma": __version__, "python": platform.python_version()}
        if before and before["versions"] != versions:
            changed = ", ".join(name for name in versions if before["versions"].get(name) != versions[name])
            notices.notify(f"{self.directory} is resumed under other versions of {changed}.")
        kept = {key: before[key] for key in ("draws", "seconds", "notices", "files") if key in before}
        self.manifest = {"format": FORMAT, "version": VERSION, "draws": 0, "seconds": {}, "files": []}
        self.manifest |= (
            description | kept | {"versions": versions, "status": "running", "problems": [], "facts": {}}
        )
        with writing(self.directory):
            stale = [name for name in self._present if not before or name in _DERIVED]
            for name in sorted(stale, key=lambda name: name != CHECKPOINT):
                if name != MANIFEST:
                    (self.directory / name).unlink()
            self._write_manifest()

    def checkpoint(self) -> dict[str, dict[str, Array]] | None:
        """The last checkpoint, if there is one. The run goes on from its count of draws."""
        if not (self.directory / CHECKPOINT).exists() and not self.count:
            return None
        found: dict[str, dict[str, Array]] = {"shared": {}}
        for key, value in read_arrays(self.directory / CHECKPOINT).items():
            group, _, name = key.partition("/")
            found.setdefault(group, {})[name] = value
        self.manifest["draws"] = int(found["store"]["draws"])
        self.draws()
        return found

    def draws(self) -> Array:
        """See ``read_draws``."""
        return read_draws(self.directory, self.manifest)

    def commit(self, draws: Array, checkpoint: Checkpoint) -> None:
        """Add draws of shape (draw, chain, column), with the state that follows them."""
        count = self.count + len(draws)
        marks = {"store": {"draws": np.array(count), "version": np.array(VERSION)}}
        flat = {
            f"{group}/{name}": a
            for group, part in {**checkpoint, **marks}.items()
            for name, a in part.items()
        }
        with writing(self.directory):
            with (self.directory / DRAWS).open("ab") as stream:
                stream.truncate(self.count * draws.shape[1] * draws.shape[2] * 8)
                stream.write(draws.astype("<f8").tobytes())
                stream.flush()
                os.fsync(stream.fileno())
            self._write_arrays(CHECKPOINT, flat)
            self.manifest["draws"] = count
            self._write_manifest()

    def add_seconds(self, stage: str, seconds: float) -> None:
        """Count wall-clock time towards a stage."""
        self.manifest["seconds"][stage] = self.manifest["seconds"].get(stage, 0.0) + seconds

    def write_products(self, arrays: Mapping[str, Array], texts: Mapping[str, str]) -> None:
        """Write what a job derived from its draws."""
        with writing(self.directory):
            self._write_arrays(ARRAYS, arrays)
            for name, text in texts.items():
                files.write_text(self.directory / name, text)
        self.manifest["files"] = [ARRAYS, *texts]

    def end(self, status: str, said: list[str], problems: list[str], facts: dict[str, Any]) -> None:
        """Record how the run ended."""
        told = list(dict.fromkeys(self.manifest["notices"] + said))
        self.manifest |= {"status": status, "notices": told, "problems": problems, "facts": facts}
        with writing(self.directory):
            self._write_manifest()

    def _write_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        with files.atomic(self.directory / name) as stream:
            np.savez(stream, **arrays)

    def _write_manifest(self) -> None:
        files.write_text(self.directory / MANIFEST, json.dumps(self.manifest, indent=1))


def _require_same(directory: Path, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    old, new = (
        {**run["identity"], "seed": run["seed"], "number of chains": run["chains"]} for run in (before, now)
    )
    changes = [
        f"{label} (was {old.get(label, 'absent')}, is {new.get(label, 'absent')})"
        for label in {**old, **new}
        if old.get(label) != new.get(label)
    ]
    if changes or before["names"] != now["names"]:
        more = f", and {len(changes) - 4} more" if len(changes) > 4 else ""
        raise RunError(
            f"{directory} cannot be resumed, as these differ from its run: {'; '.join(changes[:4]) or 'the parameters'}"
            f"{more}. Restore them, or use another directory."
        )
