"""Reading someone else's chain: a PTMCMC directory, a la_forge ``Core``, an array, or samples by name."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError
from enterprise_gamma.results.ptmcmc import BURN, COLD_CHAINS
from enterprise_gamma.types import Array

_EXTRAS = ["lnpost", "lnlike", "chain_accept", "pt_chain_accept"]


@dataclass(frozen=True)
class StoredChain:
    """``samples`` has shape (rows, parameters). ``log_likelihoods`` are those that the sampler recorded."""

    samples: Array
    log_likelihoods: Array | None


def read_chain(source: Any, names: Sequence[str], burn: float | None = None) -> StoredChain:
    """The columns ``names``, less a ``burn``-in given in rows, or as a share if it is below 1.

    By default that is a quarter of a directory's chain, a Core's own burn-in, and nothing of the rest.
    """
    table: object
    if isinstance(source, str | os.PathLike):
        label, (table, columns), default = str(source), _read_directory(Path(source)), BURN
    elif hasattr(source, "chain") and hasattr(source, "params"):
        label, table, columns, default = "The Core", source.chain, list(source.params), source.burn or 0
    elif isinstance(source, Mapping):
        label, columns, default = "The chain", [name for name in source if name in names], 0
        table = [np.ravel(source[name]) for name in columns]
    else:
        label, table, columns, default = "The chain", source, None, 0
    table = _as_table(label, table, isinstance(source, Mapping))
    columns = _columns(label, table.shape[1], columns, names)
    table = table[_burn_rows(label, default if burn is None else burn, len(table)) :]
    samples = table[:, [columns.index(name) for name in names]]
    if not np.isfinite(samples).all():
        raise InputError(f"{label} holds values that are not finite: remove those rows.")
    return StoredChain(samples, table[:, columns.index("lnlike")] if "lnlike" in columns else None)


def _as_table(label: str, table: ArrayLike, transposed: bool) -> Array:
    try:
        array = np.asarray(table, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 2:
        raise InputError(
            f"{label} is not a table of the PTA's samples: give a PTMCMC directory, a la_forge Core, an array of "
            "shape (samples, parameters), or equally many samples under each of pta.param_names."
        )
    return array.T if transposed else array


def _columns(label: str, width: int, columns: list[str] | None, names: Sequence[str]) -> list[str]:
    given = list(names) if columns is None else [name for name in columns if name not in _EXTRAS]
    if "nmodel" in given and "nmodel" not in names:
        raise InputError(
            f"{label} is of a HyperModel: give the rows and columns of one of its models, as an array."
        )
    missing, extra = sorted({*names} - {*given}), sorted({*given} - {*names})
    if missing or extra:
        fault = (
            f"lacks the PTA's {', '.join(missing)}"
            if missing
            else f"has {', '.join(extra)}, which the PTA lacks"
        )
        raise InputError(f"{label} {fault}: build the PTA exactly as it was when the chain was run.")
    if columns is not None and len(columns) == width:
        return columns
    if width - len(given) not in (0, len(_EXTRAS)):
        raise InputError(
            f"{label} has {width} columns for {len(given)} parameters: it needs one for each, and may end with "
            "PTMCMC's four."
        )
    return (given + _EXTRAS)[:width]


def _burn_rows(label: str, burn: object, rows: int) -> int:
    if not (
        isinstance(burn, Real) and (0 <= float(burn) < 1 or (isinstance(burn, Integral) and int(burn) > 0))
    ):
        raise InputError(f"burn must be a whole number of rows, or a share from 0 to 1, not {burn!r}.")
    dropped = int(float(burn) * rows if float(burn) < 1 else float(burn))
    if dropped >= rows:
        raise InputError(f"{label} has {rows} rows, so none is left after a burn-in of {dropped}.")
    return dropped


def _read_directory(folder: Path) -> tuple[Array, list[str] | None]:
    found = [folder / name for name in COLD_CHAINS if (folder / name).is_file()]
    if len(found) != 1:
        raise InputError(f"{folder} must be a PTMCMC directory with just one of {' and '.join(COLD_CHAINS)}.")
    with found[0].open(errors="replace") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            table = np.loadtxt((line for line in stream if _is_whole(line, found[0])), ndmin=2)
        except ValueError as error:
            raise InputError(f"{found[0]} is not a table of numbers ({error}): mend that line.") from None
    if not table.size:
        raise InputError(f"{found[0]} holds no samples yet.")
    if (folder / "pars.txt").is_file():
        return table, (folder / "pars.txt").read_text(errors="replace").split()
    notices.notify(
        f"{folder} has no pars.txt, so its columns are taken to be in the order of pta.param_names."
    )
    return table, None


def _is_whole(line: str, path: Path) -> bool:
    if not line.endswith("\n"):
        notices.notify(f"{path}: its last line is unfinished, and is left out.")
    return line.endswith("\n")
