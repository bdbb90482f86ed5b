"""Par files to PINT timing models, and back."""

from dataclasses import dataclass
from io import StringIO

from pint.models import TimingModel, get_model

from enterprise_gamma.arrays import PathLike
from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.ephemeris import BUILT_IN, use_ephemeris
from enterprise_gamma.data.reference import offline_reference
from enterprise_gamma.data.text import read_text


@dataclass
class Par:
    """A par file, read."""

    model: TimingModel
    ephem: str
    text: str
    extra_lines: list[str]
    source: str


def load_model(par: PathLike, ephem: PathLike | None = None) -> Par:
    """Read a par file."""
    return parse_model(read_text(par, "par file"), str(par), ephem)


def parse_model(text: str, source: str, ephem: PathLike | None = None) -> Par:
    """Read the text of a par file."""
    extra = [line for line in text.splitlines() if line.startswith(("TN_RED", "OPV_RED"))]
    with quiet_pint():
        model = get_model(StringIO(text), allow_tcb=True, allow_T2=True)
    model.EPHEM.value = use_ephemeris(ephem or model.EPHEM.value or BUILT_IN, source)
    return Par(model, model.EPHEM.value, text, extra, source)


def photon_reference(par: Par) -> None:
    """Make ``par.model.phase(toas, abs_phase=True)`` work with no network."""
    offline_reference(par.model)


def format_par(par: Par) -> str:
    """The text of a par file."""
    with quiet_pint():
        return par.model.as_parfile(include_info=False) + "".join(f"{line}\n" for line in par.extra_lines)
