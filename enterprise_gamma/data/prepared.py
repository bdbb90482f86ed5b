"""A folded pulsar on disk, so that PINT goes through its photons only once.

The file is a feather table of one row. Each array is a cell holding its flattened values, and the JSON in the
schema's metadata has the shapes and everything else. A long double is stored as two doubles.

The fields of `_RECORDS` are the format. To change one, raise `VERSION` and convert older files on reading.
"""

import json
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import feather

from enterprise_gamma import files
from enterprise_gamma.data.events.ft1 import Events
from enterprise_gamma.data.folding.arrivals import Arrivals
from enterprise_gamma.data.folding.rows import Folded, Rows
from enterprise_gamma.data.inputs import Inputs
from enterprise_gamma.data.timing.par import Par, format_par, written_model
from enterprise_gamma.data.timing.par_lines import Line
from enterprise_gamma.data.timing.solution import Solution
from enterprise_gamma.data.timing.waves import Waves
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array, PathLike

VERSION = 3  # version 2 lacks the mission; version 1 also tempo2's terms, and the fields of `Par` for them
_KEY = b"enterprise_gamma.GammaPulsar"


@dataclass(frozen=True, eq=False)
class Prepared:
    """``design`` is the design matrix and the orbit's derivative; ``flags`` are those that the user set."""

    inputs: Inputs
    folded: Folded
    design: tuple[Array, Array]
    flags: dict[str, Array]
    notices: list[str]


_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Prepared, Inputs, Par, Line, Solution, Waves, Rows, Arrivals, Events, Folded)
}


def write_prepared(path: PathLike, prepared: Prepared) -> None:
    inputs = prepared.inputs
    text = format_par(replace(inputs.par, extra_lines=[]))
    inputs = replace(
        inputs,
        par=replace(inputs.par, model=None),
        solution=replace(inputs.solution, model=text),
        events=replace(inputs.events, uncut=None),
    )
    cells: dict[str, pa.Array] = {}
    description = {"version": VERSION, "pulsar": _encode(replace(prepared, inputs=inputs), "pulsar", cells)}
    table = pa.table(cells, metadata={_KEY: json.dumps(description)})
    try:
        with files.atomic(path) as stream:
            feather.write_feather(table, stream)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}): choose another place.") from None


def read_prepared(path: PathLike) -> Prepared:
    try:
        with open(path, "rb") as stream:
            table = feather.read_table(stream)
        description = json.loads(table.schema.metadata[_KEY])
        if description["version"] > VERSION:
            raise InputError(
                f"{path} has format version {description['version']}, and this enterprise_gamma reads up to "
                f"{VERSION}: upgrade it, or prepare the pulsar again."
            )
        prepared = _decode(description["pulsar"], table)
        inputs = prepared.inputs
        model = written_model(inputs.solution.model)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check the path.") from None
    except (OSError, pa.ArrowException, AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not a prepared pulsar, or is damaged: make it again with GammaPulsar.save."
        ) from error
    solution = replace(inputs.solution, model=Solution.from_model(model).model)
    inputs = replace(inputs, par=replace(inputs.par, model=solution.model), solution=solution)
    return replace(prepared, inputs=inputs)


def _encode(value: Any, name: str, cells: dict[str, pa.Array]) -> Any:
    """JSON for a tree of records, with its arrays moved into ``cells``."""
    if isinstance(value, np.ndarray | np.longdouble):
        return _encode_array(np.asarray(value), name, cells)
    if type(value) in _RECORDS.values():
        parts = {f.name: _encode(getattr(value, f.name), f"{name}.{f.name}", cells) for f in fields(value)}
        return {"kind": type(value).__name__, "parts": parts}
    if isinstance(value, dict):
        return {"kind": "dict", "parts": {k: _encode(v, f"{name}.{k}", cells) for k, v in value.items()}}
    if isinstance(value, list | tuple):
        parts = {str(k): _encode(item, f"{name}.{k}", cells) for k, item in enumerate(value)}
        return {"kind": type(value).__name__, "parts": parts}
    return value.item() if isinstance(value, np.generic) else value


def _encode_array(array: Array, name: str, cells: dict[str, pa.Array]) -> dict[str, Any]:
    flat, is_long = array.ravel(), array.dtype.type is np.longdouble
    if is_long:
        flat = np.append(flat.astype(float), (flat - flat.astype(float)).astype(float))
    if flat.dtype.kind in "UO":
        values = pa.array(flat.astype(str).tolist(), pa.large_string())
    else:
        values = pa.array(flat.astype(flat.dtype.newbyteorder("="), copy=False))
    cells[name] = pa.LargeListArray.from_arrays([0, len(values)], values)
    return {"kind": "array", "cell": name, "shape": array.shape, "long": is_long}


def _decode(node: Any, table: pa.Table) -> Any:
    if not isinstance(node, dict):
        return node
    if node["kind"] == "array":
        flat = table[node["cell"]][0].values.to_numpy(zero_copy_only=False, writable=True)
        if node["long"]:
            flat = flat.astype(np.longdouble).reshape(2, -1).sum(axis=0)
        return (flat.astype(str) if flat.dtype == object else flat).reshape(node["shape"])[()]
    parts = {name: _decode(part, table) for name, part in node["parts"].items()}
    if node["kind"] in ("list", "tuple"):
        return list(parts.values()) if node["kind"] == "list" else tuple(parts.values())
    return parts if node["kind"] == "dict" else _RECORDS[node["kind"]](**parts)
