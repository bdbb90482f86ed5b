"""A copy of an event file with more columns. It is made from the bytes, so nothing else in the file can change."""

import gzip
import itertools
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from astropy.io import fits

from enterprise_gamma import files, notices
from enterprise_gamma.data.events.fits_tables import find_table, opened
from enterprise_gamma.types import Array, PathLike

_BLOCK = 2880


def copy_with_columns(
    source: str, target: PathLike, columns: Mapping[str, tuple[Array, str]], history: Sequence[str]
) -> None:
    """``columns`` are each row's value and a comment, by name. A column that had such a name is kept under another.

    ``target`` is gzipped if its name ends so, and appears only once it is whole.
    """
    with opened(source) as (hdus, stream):
        table = find_table(hdus, source, "EVENTS")
        header, place, is_stale = table.header.copy(), table.fileinfo(), table.verify_datasum() == 0
        stream.seek(0)
        whole = memoryview(stream.read())
        width, count, first = header["NAXIS1"], header["NAXIS2"], place["datLoc"]
        old = np.frombuffer(whole, np.uint8, width * count, first).reshape(count, width)
        heap = np.frombuffer(whole, np.uint8, header["PCOUNT"], first + old.size)
    if is_stale:
        notices.notify(
            f"{source}: the events do not match their DATASUM, so they were edited or are damaged."
        )
    new = np.column_stack([values for values, _ in columns.values()]).astype(">f8").view(np.uint8)
    data = np.hstack([old, new]).tobytes() + heap.tobytes()
    data += bytes(-len(data) % _BLOCK)
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", fits.verify.VerifyWarning
        )  # Of the file's own cards, which stay as they are.
        _describe(header, {name: comment for name, (_, comment) in columns.items()}, source)
        for line in history:
            header.add_history(
                line.encode("ascii", "replace").decode().translate(dict.fromkeys(range(32), " "))
            )
        parts = whole[: place["hdrLoc"]], _signed(header, data), data, whole[first + place["datSpan"] :]
    with files.writing_to(target), files.atomic(target) as out:
        if str(target).lower().endswith(".gz"):
            with gzip.GzipFile("", "wb", 6, out, mtime=0) as packed:
                packed.writelines(parts)
        else:
            out.writelines(parts)


def _describe(header: fits.Header, comments: Mapping[str, str], source: str) -> None:
    """Add columns of doubles after the others."""
    keys = {
        str(header.get(f"TTYPE{n}", "")).strip().upper(): f"TTYPE{n}" for n in range(1, header["TFIELDS"] + 1)
    }
    for name, comment in comments.items():
        if name in keys:
            endings = itertools.chain([""], map(str, itertools.count(2)))
            header[keys[name]] = kept = next(
                own for end in endings if (own := f"{name}_OLD{end}") not in keys
            )
            notices.notify(f"{source} has a column {name} already: the copy keeps it as {kept}.")
        header["TFIELDS"] = number = header["TFIELDS"] + 1
        header[f"TTYPE{number}"], header[f"TFORM{number}"] = (name, comment), "D"
    header["NAXIS1"] += 8 * len(comments)
    if "THEAP" in header:
        header["THEAP"] += 8 * len(comments) * header["NAXIS2"]


def _signed(header: fits.Header, data: bytes) -> bytes:
    """The header, with the checksums of itself and these data."""
    header.setdefault("DATASUM", "0")
    header.setdefault("CHECKSUM", "0")
    table = fits.BinTableHDU.fromstring(header.tostring().encode() + data)
    table.add_checksum("")
    return table.header.tostring().encode()
