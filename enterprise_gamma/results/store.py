"""The run directory as it is written: see docs/formats.md.

A commit appends draws, then replaces the checkpoint, then the manifest. Each names how many draws are whole,
so a kill at any moment leaves a directory that opens, and that resumes from the last checkpoint.
"""

import functools
import hashlib
import json
import os
import platform
import zipfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np

from enterprise_gamma import __version__, files, notices
from enterprise_gamma.errors import RunError
from enterprise_gamma.results.directory import (
    ARRAYS,
    CHECKPOINT,
    DRAWS,
    MANIFEST,
    locked,
    require_own,
    require_unchanged,
    stale_files,
    writing,
)
from enterprise_gamma.types import Array, PathLike, Table

FORMAT, VERSION = "enterprise_gamma.run", 2
_REREAD = (
    "If your files are unchanged, they now read differently: enterprise_gamma 0.1.0, which made this run, did not "
    "give tempo2's files tempo2's meaning, nor photons the par file's CLK. eg.load still opens the run, but its "
    "results rest on that reading: sample again in another directory."
)
_FIELDS = {
    **dict.fromkeys(("names", "monitored", "priors", "notices", "problems", "files"), list),
    **dict.fromkeys(("identity", "facts", "versions", "seconds"), dict),
    **dict.fromkeys(("version", "draws", "chains", "seed"), int),
    "status": str,
}
_LIBRARIES = (
    "enterprise-pulsar",
    "enterprise_extensions",
    "pint-pulsar",
    "ptmcmcsampler",
    "numpy",
    "scipy",
    "numba",
    "astropy",
)

Checkpoint = Mapping[str, Mapping[str, Array]]


def read_versioned(path: Path, form: str, version: int, fields: Mapping[str, type], kind: str) -> Table:
    """A JSON record of a ``kind`` of work, in the format ``form`` up to ``version``, that has these fields."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        if record["format"] == form and record["version"] > version:
            raise RunError(
                f"{path} has format version {record['version']}: upgrade enterprise_gamma to read it."
            )
        if record["format"] == form and all(isinstance(record[name], own) for name, own in fields.items()):
            return record
    except OSError as error:
        raise RunError(f"{path} cannot be read ({error.strerror}): give the directory of a {kind}.") from None
    except (ValueError, KeyError, TypeError):
        pass
    raise RunError(
        f"{path} is damaged, or is not the record of an enterprise_gamma {kind}: restore it from a copy, or use "
        "another directory."
    )


def read_manifest(directory: Path) -> Table:
    """The contents of ``run.json``."""
    return read_versioned(directory / MANIFEST, FORMAT, VERSION, _FIELDS, "run")


def read_draws(directory: Path, manifest: Table) -> Array:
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


def read_checkpoint(path: Path) -> dict[str, dict[str, Array]]:
    """The arrays of each chain, and those that they share."""
    found: dict[str, dict[str, Array]] = {"shared": {}}
    for key, value in read_arrays(path).items():
        group, _, name = key.partition("/")
        found.setdefault(group, {})[name] = value
    return found


class Store:
    """The one writer of a run directory, used as a context manager."""

    def __init__(self, directory: PathLike, resume: bool = False, overwrite: bool = False) -> None:
        if resume and overwrite:
            raise RunError("Choose one of resume and overwrite.")
        self.directory, self.resume, self.overwrite = Path(directory), resume, overwrite
        self.manifest: Table = {}
        self._before: Table = {}
        self._lock = locked(self.directory)

    def __enter__(self) -> Self:
        self._lock.__enter__()
        try:
            if (self.directory / MANIFEST).exists():
                self._before = before = read_manifest(self.directory)
                if self.resume and (before["draws"] or before["status"] != "failed"):
                    self.manifest = before
                elif before["draws"] and not self.overwrite:
                    raise RunError(
                        f"{self.directory} already holds a run: continue it with resume=True (--resume), replace "
                        "it with overwrite=True (--overwrite), or use another directory."
                    )
        except BaseException:
            self._lock.__exit__(None, None, None)
            raise
        return self

    def __exit__(self, *details: object) -> None:
        self._lock.__exit__(None, None, None)

    @property
    def count(self) -> int:
        """The draws saved of each chain."""
        return self.manifest["draws"]

    def begin(self, description: Table) -> None:
        """Start a run, or check that the one being resumed is of the same data, model, seed and chains."""
        resumed = self.manifest
        require_own(self.directory, self._before, description["inputs"])
        if resumed:
            self.require_same(description)
        if resumed and resumed["versions"] != _versions():
            changed = [name for name, now in _versions().items() if resumed["versions"].get(name) != now]
            notices.notify(f"{self.directory} is resumed under other versions of {', '.join(changed)}.")
        fresh: Table = {"draws": 0, "checkpoint": False, "seconds": {}, "files": [], "checksums": {}}
        fresh["notices"] = description["notices"]
        self.manifest = {"format": FORMAT, "version": VERSION} | description
        self.manifest |= {key: resumed.get(key, value) for key, value in fresh.items()}
        if "declared" in resumed:
            self.manifest |= {key: resumed[key] for key in ("declared", "names", "monitored", "priors")}
        self.manifest |= {"versions": _versions(), "status": "running", "problems": [], "facts": {}}
        with writing(self.directory):
            stale = stale_files(self.directory, self._before, bool(resumed))
            if (
                self._before and not resumed
            ):  # From here on, a kill leaves an empty run that owns the old files.
                self._write_manifest(self._before | {"draws": 0, "checkpoint": False, "status": "failed"})
                for path in stale:
                    path.unlink(missing_ok=True)
            self._write_manifest()
            for path in stale:
                path.unlink(missing_ok=True)

    def require_same(self, now: Table) -> None:
        """Refuse to resume with other data, model, seed or chains, naming what differs."""
        before = self.manifest
        old, new = (
            {
                "sampler": run.get("sampler"),
                **run["identity"],
                "seed": run["seed"],
                "number of chains": run["chains"],
            }
            for run in (before, now)
        )
        changes = [
            f"{label} (was {old.get(label, 'absent')}, is {new.get(label, 'absent')})"
            for label in {**old, **new}
            if old.get(label) != new.get(label)
        ]
        if changes or before.get("declared", before["names"]) != now["names"]:
            more = f", and {len(changes) - 4} more" if len(changes) > 4 else ""
            reread = before["versions"].get("enterprise_gamma") == "0.1.0" and "residuals" in "".join(changes)
            cure = _REREAD if reread else "Restore them, or use another directory."
            raise RunError(
                f"{self.directory} cannot be resumed, as these differ from its run: "
                f"{'; '.join(changes[:4]) or 'the parameters'}{more}. {cure}"
            )

    def reshape(self, parameters: Table) -> None:
        """Take the names, monitored names and priors that warm-up has left. The model's own names stay ``declared``."""
        if any(self.manifest[key] != value for key, value in parameters.items()):
            self.update(declared=self.manifest.get("declared", self.manifest["names"]), **parameters)

    def checkpoint(self) -> dict[str, dict[str, Array]] | None:
        """The last checkpoint, if there is one. The run goes on from its count of draws."""
        if not (self.manifest["checkpoint"] or self.count):
            return None
        found = read_checkpoint(self.directory / CHECKPOINT)
        if "draws" in found["store"]:
            self.manifest["draws"] = int(found["store"]["draws"])
            self.draws()
        return found

    def draws(self) -> Array:
        """See ``read_draws``."""
        return read_draws(self.directory, self.manifest)

    def commit(self, draws: Array, checkpoint: Checkpoint) -> None:
        """Add draws of shape (draw, chain, column), with the state that follows them."""
        count = self.count + len(draws)
        with writing(self.directory), (self.directory / DRAWS).open("ab") as stream:
            stream.truncate(self.count * draws.shape[1] * draws.shape[2] * 8)
            stream.write(draws.astype("<f8").tobytes())
            stream.flush()
            os.fsync(stream.fileno())
        self.save(checkpoint, count)

    def save(self, checkpoint: Checkpoint, count: int | None = None) -> None:
        """Replace the checkpoint. ``count`` is the draws before it, unless PTMCMCSampler keeps the draws."""
        marks = {"version": np.array(VERSION)} | ({} if count is None else {"draws": np.array(count)})
        groups = {**checkpoint, "store": marks}
        with writing(self.directory):
            self._write_arrays(
                CHECKPOINT,
                {f"{group}/{name}": a for group, part in groups.items() for name, a in part.items()},
            )
        self.update(checkpoint=True, draws=self.count if count is None else count)

    def update(self, **fields: object) -> None:
        """Change the manifest."""
        self.manifest |= fields
        with writing(self.directory):
            self._write_manifest()

    def note(self, said: list[str]) -> None:
        """Keep notices, which are written with the next change."""
        self.manifest["notices"] = list(dict.fromkeys(self.manifest["notices"] + said))

    def add_seconds(self, stage: str, seconds: float) -> None:
        """Count wall-clock time towards a stage."""
        self.manifest["seconds"][stage] = self.manifest["seconds"].get(stage, 0.0) + seconds

    def write_products(self, arrays: Mapping[str, Array], texts: Mapping[str, str]) -> None:
        """Write what a job derived from its draws. A text is claimed first, so that a kill cannot disown it."""
        require_unchanged(self.directory, self.manifest, texts)
        sums = {name: [hashlib.sha256(text.encode()).hexdigest()] for name, text in texts.items()}
        for name in sums:
            if (self.directory / name).exists():
                sums[name].append(files.checksum(self.directory / name))
        self.update(files=[ARRAYS, *texts], checksums=sums)
        with writing(self.directory):
            self._write_arrays(ARRAYS, arrays)
            for name, text in texts.items():
                files.write_text(self.directory / name, text)

    def end(self, status: str, said: list[str], problems: list[str], facts: Table) -> None:
        """Record how the run ended."""
        self.note(said)
        self.update(status=status, problems=problems, facts=facts)

    def _write_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        with files.atomic(self.directory / name) as stream:
            np.savez(stream, **arrays)

    def _write_manifest(self, other: Table | None = None) -> None:
        files.write_text(self.directory / MANIFEST, json.dumps(other or self.manifest, indent=1))


@functools.cache
def _versions() -> dict[str, str]:
    ours = {"enterprise_gamma": __version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _LIBRARIES}
