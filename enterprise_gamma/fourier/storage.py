"""The file of a compressed pulsar: a NumPy archive of plain arrays, one of which is a JSON header."""

import json
import zlib
from zipfile import BadZipFile

import numpy as np

from enterprise_gamma.errors import InputError
from enterprise_gamma.files import atomic, writing_to
from enterprise_gamma.types import PathLike, Pulsar, Table

FORMAT = "enterprise_gamma.FourierPulsar"
VERSION = 3
_ARRAYS = ("pos", "K", "h", "K_error", "h_error")
_CORRECTION = ("table", "floor")
"""Only faint photons have these, from version 2."""
_DELAYS = {key: f"delays_{key}" for key in ("times", "root", "data", "probe", "highest", "pdist")}
"""Only a pulsar that holds delays has these, from version 3. The versions differ in nothing else."""
_FACTS = ("name", "Tspan", "start", "fingerprints", "provenance")


def write(path: PathLike, psr: Pulsar) -> None:
    """Write atomically. The same pulsar always gives the same bytes."""
    header = {"format": FORMAT, "version": VERSION} | {key: getattr(psr, key) for key in _FACTS}
    text = np.frombuffer(json.dumps(header, sort_keys=True).encode(), dtype=np.uint8)
    arrays = {key: getattr(psr, key) for key in _ARRAYS}
    arrays |= {key: getattr(psr.correction, key) for key in _CORRECTION if psr.correction}
    arrays |= {name: getattr(psr.delays, key) for key, name in _DELAYS.items() if psr.delays}
    with writing_to(path), atomic(path) as stream:
        np.savez_compressed(stream, header=text, **arrays)


def read(path: PathLike) -> Table:
    """The arguments of ``FourierPulsar`` and of any ``Correction`` and ``Delays``, not yet validated."""
    try:
        with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            _check_header(path, header)
            keys = _ARRAYS + _CORRECTION * any(key in archive for key in _CORRECTION)
            found = {key: archive[key] for key in keys} | {key: header[key] for key in _FACTS}
            if any(name in archive for name in _DELAYS.values()):
                found["delays"] = {key: archive[name] for key, name in _DELAYS.items()}
            return found
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check the path") from error
    except (
        BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{path} is damaged or is not a compressed pulsar: copy it again, or compress the pulsar anew"
        ) from error


def _check_header(path: PathLike, header: Table) -> None:
    if header["format"] != FORMAT:
        raise ValueError("another format")
    if header["version"] > VERSION:
        raise InputError(
            f"{path} has format version {header['version']}, newer than {VERSION}: upgrade enterprise_gamma"
        )
