"""Par files for made-up pulsars."""

from pathlib import Path

from astropy.coordinates import Angle

from enterprise_gamma.data.text import read_text
from enterprise_gamma.errors import InputError, require_positive
from enterprise_gamma.simulation.options import START
from enterprise_gamma.types import PathLike

POSITION = (80.0, 40.0)
ORBIT = (0.25, 1.0)
"""The made-up orbit's period in days and projected semi-major axis in light seconds."""


def made_up_par(
    name: str | None = None,
    position: tuple[float, float] = POSITION,
    spin_frequency: float = 300.0,
    years: float = 10.0,
    binary: bool = False,
) -> str:
    """The text of a par file with free position, F0 (Hz) and F1, and with ``binary`` a free circular orbit.

    ``position`` is (ra, dec) in degrees. The epochs lie in the middle of ``years`` of made-up data.
    """
    require_positive(spin_frequency=spin_frequency, years=years)
    ra, dec = _sexagesimal(position)
    epoch = middle(years)
    lines = [f"PSR {name or made_up_name(position)}", f"RAJ {ra} 1", f"DECJ {dec} 1"]
    lines += [
        f"F0 {float(spin_frequency)!r} 1",
        "F1 -1e-15 1",
        f"PEPOCH {epoch}",
        f"POSEPOCH {epoch}",
        "DM 10",
    ]
    if binary:
        lines += [
            "BINARY ELL1",
            f"PB {ORBIT[0]} 1",
            f"A1 {ORBIT[1]} 1",
            f"TASC {epoch} 1",
            "EPS1 0",
            "EPS2 0",
        ]
    lines += [f"TZRMJD {epoch}", "TZRSITE @", "TZRFRQ 0", "EPHEM DE421", "CLK TT(TAI)", "UNITS TDB"]
    return "\n".join(lines) + "\n"


def made_up_name(position: tuple[float, float]) -> str:
    """The J name of a position."""
    ra, dec = (text.replace(":", "") for text in _sexagesimal(position))
    return f"J{ra[:4]}{dec[:5]}"


def middle(years: float) -> int:
    """The MJD in the middle of made-up data."""
    return round(START + years * 365.25 / 2)


def par_text(par: PathLike) -> str:
    """``par`` itself if it has several lines, or else the file that it names."""
    return par if isinstance(par, str) and "\n" in par else read_text(Path(par), "par file")


def _sexagesimal(position: tuple[float, float]) -> tuple[str, str]:
    ra, dec = position
    if not (0 <= ra < 360 and abs(dec) < 90):
        raise InputError(f"The position must be (ra, dec) in degrees, not {position}.")
    style = {"sep": ":", "pad": True, "precision": 8}
    return Angle(ra / 15, "hourangle").to_string(**style), Angle(dec, "deg").to_string(
        alwayssign=True, **style
    )
