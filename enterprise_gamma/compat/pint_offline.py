"""Keeping PINT and astropy quiet, off the network, and on the ephemeris that was asked for."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import pint.observatory
from astropy.coordinates import solar_system_ephemeris
from astropy.utils import iers
from astropy.utils.exceptions import AstropyWarning
from erfa import ErfaWarning
from loguru import logger
from pint import solar_system_ephemerides
from pint.observatory import topo_obs

from enterprise_gamma.errors import InputError, ModelError


@contextmanager
def quiet_pint() -> Iterator[None]:
    """Silence PINT, and keep astropy to its installed Earth-rotation and leap-second tables.

    PINT logs several lines for each call, and astropy goes to the network when its tables are a
    month old. Our own warnings pass, and the user's settings are back when the block ends.
    """
    # loguru can set what is enabled, but has no public way to ask.
    rules = list(logger._core.activation_list)  # type: ignore[attr-defined]
    logger.disable("pint")
    try:
        with (
            warnings.catch_warnings(),
            iers.conf.set_temp("auto_download", False),
            iers.conf.set_temp("auto_max_age", None),
        ):
            warnings.filterwarnings("ignore", module=r"(pint|astropy|erfa)(\.|$)")
            warnings.filterwarnings("ignore", category=AstropyWarning)
            warnings.filterwarnings("ignore", category=ErfaWarning)
            yield
    finally:
        whole = next((enabled for name, enabled in rules if name in ("pint.", "")), True)
        parts = [(name[:-1], enabled) for name, enabled in reversed(rules) if name.startswith("pint.")]
        for name, enabled in [("pint", whole), *parts]:
            (logger.enable if enabled else logger.disable)(name)


@contextmanager
def naming(*files: object) -> Iterator[None]:
    """Turn whatever PINT raises on the user's ``files`` into an `InputError` that names them."""
    try:
        yield
    except (InputError, ModelError, MemoryError, Warning):
        raise
    except Exception as error:  # PINT raises a dozen kinds, assertions among them
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(
            f"PINT cannot evaluate {' with '.join(str(file) for file in files if file is not None)} "
            f"({type(error).__name__}: {cause}): correct the line that this points to, or report the files."
        ) from error


def is_site(name: str) -> bool:
    """Whether PINT knows an observatory. Asked for one that it does not, PINT goes to the network."""
    pint.observatory.get_observatory("ssb")  # loads the built-in sites
    known = pint.observatory.Observatory
    return name.lower() in known._registry or name.lower() in known._alias_map


class _Kernels(dict[str, str]):
    """PINT's table of local kernels, which also selects the kernel that is looked up.

    PINT returns early for a kernel that it has loaded before, without telling astropy. With two
    ephemerides in one process, every pulsar would get the one that was loaded last.
    """

    def __getitem__(self, name: str) -> str:
        path = super().__getitem__(name)
        if solar_system_ephemeris.get() != str(path):
            solar_system_ephemeris.set(str(path))
        return path


def local_kernels() -> dict[str, str]:
    """PINT's table from lower-case ephemeris name to ``.bsp`` path, safe for several ephemerides."""
    if not isinstance(solar_system_ephemerides.loaded_ephems, _Kernels):
        solar_system_ephemerides.loaded_ephems = _Kernels(solar_system_ephemerides.loaded_ephems)
    return solar_system_ephemerides.loaded_ephems


@contextmanager
def clock_finder(find: Callable[..., object]) -> Iterator[None]:
    """Make PINT get every clock file from ``find``, which stands in for its ``find_clock_file``.

    PINT fetches the index of the clock repository even when it has the file. It also remembers a
    site whose files were not found as having none, and then goes on without corrections. So its
    memory of clock files is set aside for the block and put back afterwards.
    """
    sites = [site for site in pint.observatory.Observatory._registry.values() if hasattr(site, "_clock")]
    changes: list[tuple[object, str, object]] = [
        (pint.observatory, "find_clock_file", find),
        (topo_obs, "find_clock_file", find),
        (pint.observatory, "_gps_clock", None),
        (pint.observatory, "_bipm_clock_versions", {}),
        *((site, "_clock", None) for site in sites),
    ]
    with ExitStack() as stack:
        for owner, name, value in changes:
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield
