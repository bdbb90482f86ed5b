"""Par files to PINT timing models, and back."""

import re
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path

import numpy as np
from pint.models import TimingModel, get_model
from pint.models.model_builder import guess_binary_model

from enterprise_gamma import notices
from enterprise_gamma.compat.pint_offline import is_site, quiet_pint
from enterprise_gamma.data.folding.clocks import VARIABLE
from enterprise_gamma.data.folding.ephemeris import BUILT_IN, use_ephemeris
from enterprise_gamma.data.text import read_text
from enterprise_gamma.data.timing.par_lines import Line, name_lines, sort_lines
from enterprise_gamma.data.timing.reference import offline_reference
from enterprise_gamma.data.timing.timescales import choose_units, convert_to_tdb
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import PathLike

_REQUIRED = (("F0",), ("PEPOCH",), ("RAJ", "ELONG"), ("DECJ", "ELAT"))
_ROEMER = 500 / 86400  # days: the most by which site and barycentric times differ
_IFUNC_TOLERANCE = 1e-3  # turns


@dataclass
class Par:
    """A par file, read.

    ``model`` is in TDB, whatever the ``units`` of the file. ``ephem`` is the name to hand to PINT.
    ``extra_lines`` are shoogle's hyperparameters. PINT has no model for the ``unknown_lines``, nor for
    the ``radio_lines``, which cannot matter to photons and are reported only when TOAs are read.
    """

    model: TimingModel
    ephem: str
    text: str
    extra_lines: list[str]
    source: str
    units: str = "TDB"
    radio_lines: list[Line] = field(default_factory=list)
    unknown_lines: list[Line] = field(default_factory=list)


def load_model(par: PathLike, ephem: PathLike | None = None) -> Par:
    """Read a par file. ``ephem``, a name or a ``.bsp`` path, overrides its EPHEM line."""
    return parse_model(read_text(par, "par file"), str(par), ephem)


def parse_model(text: str, source: str, ephem: PathLike | None = None) -> Par:
    """Read the text of a par file, which messages call ``source``."""
    text = re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))
    lines = sort_lines(text, source)
    timing = lines.timing
    for names in _REQUIRED:
        if not any(name in timing for name in names):
            raise InputError(
                f"{source} has no {' or '.join(names)} line: add it, or check that the file is whole."
            )
    name = _choose_ephemeris(timing.get("EPHEM"), ephem, source)
    units = choose_units(lines, source)
    timing["EPHEM"], timing["UNITS"] = Line(0, "EPHEM", [name]), Line(0, "UNITS", [units])
    _complete(timing, source)
    _order_ifunc(timing, source)
    model = _build(timing, source)
    if units == "TCB":
        with quiet_pint():
            left = convert_to_tdb(model)
        rest = f", except {', '.join(left)}, which would change by under 1 part in 1e7" if left else ""
        notices.notify(f"{source} was converted from TCB to TDB{rest}. Results are in TDB.")
    if lines.unknown:
        notices.warn(
            f"{source}: PINT ignores {name_lines(lines.unknown)}, so the phases lack whatever that "
            "describes. Correct the name, or remove the line if it does not matter."
        )
    extra = [str(line) for line in lines.shoogle]
    return Par(model, name, text, extra, source, units, lines.radio, lines.unknown)


def photon_reference(par: Par) -> None:
    """Make ``par.model.phase(toas, abs_phase=True)`` work with no network, and say what that costs."""
    model = par.model
    if "AbsPhase" not in model.components:
        notices.notify(f"{par.source} has no TZRMJD line: phase zero is at PEPOCH at the barycentre.")
    if missing := offline_reference(model):
        notices.notify(
            f"{par.source}: TZRSITE {model.TZRSITE.value} is used without {', '.join(missing)}. That shifts "
            f"all phases alike, by about {1e-6 * model.F0.value:.0e} turns for each microsecond of the "
            f"site's clock error, and changes no timing result. To align with radio, point {VARIABLE} "
            "at a folder that has those files."
        )


def format_par(par: Par) -> str:
    """A par file in TDB from which stock PINT gets the same phases. Unused lines become comments."""
    with quiet_pint():
        lines = par.model.as_parfile(include_info=False).splitlines()
    for index, line in enumerate(lines):
        key, *words = line.split() or [""]
        if key in ("RAJ", "RA", "DECJ", "DEC"):  # PINT writes 8 decimals, which can cost 0.2 ns
            angle = par.model["RAJ" if key[0] == "R" else "DECJ"].quantity
            lines[index] = " ".join(
                [f"{key:15}", f"{angle.to_string(sep=':', precision=13):>25}", *words[1:]]
            )
    unused = [f"# not used: {line}" for line in [*par.radio_lines, *par.unknown_lines]]
    return "\n".join([*lines, *par.extra_lines, *unused]) + "\n"


def _choose_ephemeris(line: Line | None, ephem: PathLike | None, source: str) -> str:
    stated = line.words[0] if line else None
    name = use_ephemeris(ephem or stated or BUILT_IN, source)
    if stated is None and not ephem:
        notices.notify(f"{source} has no EPHEM line: using {name}. Choose another with --ephem (ephem=).")
    elif stated and ephem and stated.upper() != name:
        notices.notify(f"{source} was made with the ephemeris {stated}: using {name} in its place, as asked.")
    return name


def _complete(timing: dict[str, Line], source: str) -> None:
    """Mend what tempo2 accepts and PINT does not."""
    if "PSR" not in timing:
        name = re.sub(r"\s+", "_", Path(source).stem)
        timing["PSR"] = Line(0, "PSR", [name])
        notices.notify(f"{source} has no PSR line: the pulsar is called {name}.")
    if "SINI" in timing and timing["SINI"].words == ["KIN"]:
        if "KIN" not in timing:
            raise InputError(f"{source} says `SINI KIN` but has no KIN line: add it, or give SINI a value.")
        del timing["SINI"]
    if "TZRMJD" not in timing:
        timing.pop("TZRSITE", None)
        timing.pop("TZRFRQ", None)
    if (site := timing.get("TZRSITE")) and not is_site(site.words[0]):
        notices.notify(
            f"{source}: PINT does not know `{site}`: using the geocentre, which shifts all phases "
            "alike by up to 21 ms and changes no timing result."
        )
        site.words = ["coe"]


def _order_ifunc(timing: dict[str, Line], source: str) -> None:
    """Number the IFUNC nodes in time order, which PINT assumes, and refuse the modes it gets wrong."""
    nodes = [timing.pop(name) for name in list(timing) if re.fullmatch(r"IFUNC\d+", name)]
    mode = timing.pop("SIFUNC", None)
    if not nodes:
        return
    if mode is None or float(mode.words[0]) != 2:
        raise InputError(
            f"{source}: PINT follows IFUNC terms correctly only with `SIFUNC 2` (straight lines between "
            f"nodes), and this file has {f'`{mode}`' if mode else 'no SIFUNC line'}: refit with SIFUNC 2."
        )
    timing["SIFUNC"] = mode
    nodes.sort(key=lambda node: float(node.words[0]))
    for index, node in enumerate(nodes, start=1):
        timing[f"IFUNC{index}"] = Line(node.number, f"IFUNC{index}", node.words)
    epochs, offsets = np.array([node.words for node in nodes], dtype=float).T
    change = np.abs(np.interp(epochs + _ROEMER, epochs, offsets) - offsets).max()
    if (turns := change * float(timing["F0"].words[0])) > _IFUNC_TOLERANCE:
        notices.warn(
            f"{source}: PINT reads IFUNC epochs as barycentric and tempo2 as site times, so their phases "
            f"differ by up to {turns:.1g} turns. Fit a timing-noise process to absorb this."
        )


def _build(timing: dict[str, Line], source: str) -> TimingModel:
    general = "BINARY" in timing and timing["BINARY"].words == ["T2"]
    if general and not guess_binary_model(timing):
        raise InputError(
            f"{source}: no binary model of PINT's has all the orbital parameters of this `BINARY T2`: "
            "rewrite the orbit as ELL1, ELL1H, DD, DDK or BT."
        )
    spelling: dict[str, str] = {}  # PINT refuses a file that has both EFAC and T2EFAC, say
    text = "".join(
        f"{spelling.setdefault(name.split()[0], line.key)} {' '.join(line.words)}\n"
        for name, line in timing.items()
    )
    try:
        with quiet_pint():
            model = get_model(StringIO(text), allow_tcb="raw", allow_T2=True)
    except Exception as error:  # PINT raises a dozen kinds, assertions among them
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise InputError(f"{source}: PINT cannot use this model ({cause}): correct the par file.") from error
    if not model.F0.value > 0:
        raise InputError(f"{source}, line {timing['F0'].number}: F0 must be a positive frequency in Hz.")
    latitude = "DECJ" if "DECJ" in timing else "ELAT"
    if abs(model[latitude].value) > 90:
        raise InputError(f"{source}, line {timing[latitude].number}: {latitude} must lie within 90 degrees.")
    if "RAJ" in timing and not 0 <= model.RAJ.value <= 24:
        raise InputError(f"{source}, line {timing['RAJ'].number}: write RAJ in hours, as in 12:34:56.7.")
    if general:
        angles = ", with KIN and KOM turned to its convention" if "KIN" in timing else ""
        notices.notify(f"{source}: `BINARY T2` is read as PINT's {model.BINARY.value}{angles}.")
    return model
