"""A result that is derived from a run and its model, and that the run's directory can keep for its report."""

import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np

from enterprise_gamma import files
from enterprise_gamma.errors import RunError
from enterprise_gamma.results import store
from enterprise_gamma.results.directory import writing
from enterprise_gamma.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT, VERSION = "enterprise_gamma.statistic", 1
Attached = dict[str, dict[str, Array]]
"""The arrays of each statistic, by its name."""


class Holder(Protocol):
    """A run, as far as its statistics go."""

    statistics: Attached


@dataclass(frozen=True, repr=False)
class Statistic:
    """``problems`` are the reasons not to trust it. Its fields are kept, unless their metadata says otherwise."""

    problems: list[str]

    @property
    def name(self) -> str:
        """Its heading in a report. A run keeps one statistic of each name."""
        raise NotImplementedError

    def lines(self) -> list[str]:
        """The result in words."""
        return []

    def plot(self) -> "Figure | None":
        """Its figure, if it has one."""
        return None

    def __repr__(self) -> str:
        return "\n".join(self.lines() + [f"NOT TO BE TRUSTED: {problem}" for problem in self.problems])

    def save(self, directory: Path, picture: bytes) -> None:
        """Write it beside a run, with the PNG of its figure."""
        kept = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata.get("kept", True)}
        arrays = {key: np.asarray(value) for key, value in kept.items() if value is not None}
        arrays |= {"format": np.array(FORMAT), "version": np.array(VERSION), "name": np.array(self.name)}
        arrays |= {"lines": np.array(repr(self).splitlines(), str), "png": np.frombuffer(picture, np.uint8)}
        stem = re.sub(r"\W+", "_", self.name.lower())[:120]
        with writing(directory), files.atomic(directory / f"statistic_{stem}.npz") as stream:
            np.savez(stream, **arrays)  # type: ignore[arg-type]

    @classmethod
    def of(cls, run: Holder, name: str) -> Self | None:
        """The one of this name that the run keeps, if its fields are plain numbers and text."""
        kept = run.statistics.get(name)
        return cls(**{f.name: kept[f.name].tolist() for f in fields(cls)}) if kept else None


def as_factor(logarithm: float) -> str:
    """A factor in words, from its ln."""
    return f"{np.exp(logarithm):.3g}" if abs(logarithm) < 6.9 else f"10^{logarithm / np.log(10):.2f}"


def read_statistics(directory: Path) -> Attached:
    """Those that a run's directory keeps."""
    found: Attached = {}
    for path in sorted(directory.glob("statistic_*.npz")):
        arrays = store.read_arrays(path)
        if str(arrays.get("format")) == FORMAT:
            if arrays["version"] > VERSION:
                raise RunError(
                    f"{path} has format version {arrays['version']}: upgrade enterprise_gamma to read it."
                )
            found[str(arrays["name"])] = arrays
    return found
