"""Copying a tim file with some TOAs commented out, and every other byte as it was."""

import codecs
import os
import re
from collections.abc import Iterable
from pathlib import Path

from enterprise_gamma import files, notices
from enterprise_gamma.data.text import read_text
from enterprise_gamma.data.timing.tim_lines import TimReader
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import PathLike

_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_LINE_END = re.compile("(\r\r\n|\r\n|[\n\r\x0b\x0c\x85\u2028\u2029])")  # those of read_text


def comment_out(
    tim: PathLike, lines: Iterable[tuple[PathLike, int]], destination: PathLike, overwrite: bool = False
) -> list[Path]:
    """Copy a tim file with ``C `` before the given (file, 1-based line) TOAs. Returns the files written.

    An included file that holds such a TOA is copied too, beside ``destination``, and INCLUDE lines are
    changed where they would no longer find their file. The input is never overwritten, and other files
    only with ``overwrite``.
    """
    reader = TimReader.of(str(tim))
    marked = {(Path(path).resolve(), int(number)) for path, number in lines}
    if strays := marked - {
        (Path(path).resolve(), number) for path, number in (row.place for row in reader.rows)
    }:
        path, number = min(strays)
        raise InputError(f"{path}, line {number}, is not a TOA of {tim}: use the tim file that was analysed.")
    includes = {(Path(path).resolve(), n): Path(child) for (path, n), child in reader.includes.items()}
    copies = _plan(Path(tim), Path(destination), marked, includes)
    for target in copies.values():
        _check_target(target, reader.files, overwrite)
    for source, target in reversed(copies.items()):
        links = {
            n: copies.get(child.resolve(), child) for (path, n), child in includes.items() if path == source
        }
        content = _edit(source, {n for path, n in marked if path == source}, links, target.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        with files.atomic(target) as stream:
            stream.write(content)
    if len(copies) > 1:
        names = ", ".join(target.name for target in list(copies.values())[1:])
        notices.notify(f"{destination} includes edited copies of other tim files: keep it with {names}.")
    return list(copies.values())


def _plan(
    tim: Path, destination: Path, marked: set[tuple[Path, int]], includes: dict[tuple[Path, int], Path]
) -> dict[Path, Path]:
    """Where each file goes that must change: those with marked lines, and all that include them."""
    changed = {path for path, _ in marked}
    while parents := {path for (path, _), child in includes.items() if child.resolve() in changed} - changed:
        changed |= parents
    copies = {tim.resolve(): destination}
    for index, path in enumerate(sorted(changed - set(copies)), start=1):
        name = re.sub(r"\s", "_", f"{destination.stem}_{index}_{path.name}")
        copies[path] = destination.with_name(name)
    return copies


def _check_target(target: Path, inputs: list[str], overwrite: bool) -> None:
    if target.exists() and any(target.samefile(path) for path in inputs):
        raise InputError(f"{target} is an input, which is never overwritten: choose another name.")
    if target.is_dir() or (target.exists() and not overwrite):
        raise InputError(f"{target} already exists: choose another name, or remove it.")


def _edit(source: Path, numbers: set[int], links: dict[int, Path], folder: Path) -> bytes:
    raw = source.read_bytes()
    encoding = _encoding(raw)
    errors = "surrogateescape" if encoding == "utf-8" else "strict"  # carries any code page through
    parts = _LINE_END.split(raw.decode(encoding, errors))
    if len(parts[::2]) != read_text(source, "tim file").count("\n") + 1:
        raise InputError(f"{source} mixes encodings or line ends: save it as UTF-8 text.")
    for number in numbers:
        parts[2 * number - 2] = re.sub("^(\ufeff?)", r"\1C ", parts[2 * number - 2])
    for number, child in links.items():
        parts[2 * number - 2] = _relink(parts[2 * number - 2], child, folder)
    return "".join(parts).encode(encoding, errors)


def _relink(line: str, child: Path, folder: Path) -> str:
    old = line.split()[1]
    if (folder / old).resolve() == child.resolve():
        return line
    new = os.path.relpath(child.resolve(), folder.resolve())
    if len(new.split()) > 1:
        raise InputError(
            f"An INCLUDE line cannot name {new}, which has a space: write the copy beside the input."
        )
    start = line.index(old, line.upper().index("INCLUDE") + len("INCLUDE"))
    return line[:start] + new + line[start + len(old) :]


def _encoding(raw: bytes) -> str:
    """A codec that keeps the byte-order mark as a character, so that the bytes come back unchanged."""
    for encoding in _WIDE:
        if raw.startswith(codecs.encode("\ufeff", encoding)):
            return encoding
    if b"\0" in raw:
        return "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    return "utf-8"
