"""The one place where users' text files are decoded."""

from pathlib import Path

from enterprise_gamma.arrays import PathLike


def read_text(path: PathLike, kind: str) -> str:
    """The text of a file, with Unix line ends. ``kind`` ("par file", say) is for error messages."""
    return Path(path).read_text(encoding="utf-8-sig")
