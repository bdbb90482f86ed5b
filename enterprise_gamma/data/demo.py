"""The demo's inputs, made from the J0030+0451 photons that install with PINT (Fermi-LAT Collaboration)."""

from pathlib import Path

from pint.config import examplefile

from enterprise_gamma import files
from enterprise_gamma.errors import RunError
from enterprise_gamma.types import PathLike

_EVENTS = "J0030+0451_P8_15.0deg_239557517_458611204_ft1weights_GEO_wt.gt.0.4.fits"
_FREE = ("RAJ", "DECJ", "PMRA", "PMDEC", "F0", "F1")
_SETTINGS = {"EPHEM": "DE421", "CLK": "TT(TAI)", "TZRSITE": "@"}
"""What lets the catalogue's par file fold with no download."""


def write_demo_files(folder: PathLike) -> tuple[Path, Path, Path]:
    """Write ``my.par``, ``my_ft1.fits`` and ``my.template``, leaving any that exist alone. Returns the three."""
    contents = {
        Path(folder, "my.par"): _par_text().encode(),
        Path(folder, "my_ft1.fits"): Path(examplefile(_EVENTS)).read_bytes(),
        Path(folder, "my.template"): Path(examplefile("templateJ0030.3gauss")).read_bytes(),
    }
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            if not path.exists():
                with files.atomic(path) as stream:
                    stream.write(content)
    except OSError as error:
        raise RunError(f"{folder} cannot be written ({error.strerror}): choose another directory.") from None
    par, events, template = contents
    return par, events, template


def _par_text() -> str:
    lines = (line.split() for line in Path(examplefile("PSRJ0030+0451_psrcat.par")).read_text().splitlines())
    values = {words[0]: words[1] for words in lines if words and words[0] != "C"} | _SETTINGS
    return "".join(f"{name:15}{value}{' 1' * (name in _FREE)}\n" for name, value in values.items())
