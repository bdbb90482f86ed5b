"""Par files to PINT timing models, and back."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from pint.models import TimingModel

from enterprise_gamma import notices
from enterprise_gamma.compat.pint_offline import is_site, quiet_pint
from enterprise_gamma.data.folding.clocks import VARIABLE, bipm_file, bipm_version, is_at_hand
from enterprise_gamma.data.folding.ephemeris import BUILT_IN, use_ephemeris
from enterprise_gamma.data.text import read_text
from enterprise_gamma.data.timing.par_lines import (
    Line,
    SortedLines,
    is_fittable,
    name_lines,
    sort_lines,
    split_lines,
)
from enterprise_gamma.data.timing.reference import offline_reference
from enterprise_gamma.data.timing.tempo2 import extension
from enterprise_gamma.data.timing.tempo2.draft import Draft, identify
from enterprise_gamma.data.timing.tempo2.rules import translate
from enterprise_gamma.data.timing.timescales import choose_units, convert_to_tdb
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import PathLike

_REQUIRED = (("F0",), ("PEPOCH",), ("RAJ", "ELONG"), ("DECJ", "ELAT"))
_SIGNS = ("F0", "P0", "PEPOCH", "PSR", "PSRJ", "PSRB", "RAJ")


@dataclass
class Par:
    """A par file, read.

    ``model`` is in TDB, whatever the ``units`` of the file. ``ephem`` is the name to hand to PINT.
    ``extra_lines`` are shoogle's hyperparameters. PINT has no model for the ``unknown_lines``, nor for
    the ``radio_lines``, which cannot matter to photons and are reported only when TOAs are read.
    ``toa_lines`` are tempo2's lines that act on the TOAs. ``record`` has the numbers of the TRES and NTOA lines.
    """

    model: TimingModel
    ephem: str
    text: str
    extra_lines: list[str]
    source: str
    units: str = "TDB"
    radio_lines: list[Line] = field(default_factory=list)
    unknown_lines: list[Line] = field(default_factory=list)
    toa_lines: list[Line] = field(default_factory=list)
    record: dict[str, float] = field(default_factory=dict)


def load_model(par: PathLike, ephem: PathLike | None = None) -> Par:
    """Read a par file. ``ephem``, a name or a ``.bsp`` path, overrides its EPHEM line."""
    return parse_model(read_text(par, "par file"), str(par), ephem)


def parse_model(text: str, source: str, ephem: PathLike | None = None) -> Par:
    """Read the text of a par file, which messages call ``source``."""
    text = re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))
    draft = _draft(text, source)
    translate(draft)
    lines = sort_lines(draft.lines, source)
    timing = lines.timing
    for names in _REQUIRED:
        if not any(name in timing for name in names):
            raise InputError(
                f"{source} has no {' or '.join(names)} line: add it, or check that the file is whole."
            )
    name = _choose_ephemeris(timing.get("EPHEM"), ephem, source)
    units = choose_units(timing.get("UNITS"), draft)
    timing["EPHEM"], timing["UNITS"] = Line(0, "EPHEM", [name]), Line(0, "UNITS", [units])
    _complete(timing, source)
    _order_ifunc(timing, source)
    model = _build(timing, draft)
    if units == "TCB":
        with quiet_pint():
            left = convert_to_tdb(model, dilated="DILATION" in model.params)
        rest = f", except {', '.join(left)}, which would change by under 1 part in 1e7" if left else ""
        notices.notify(f"{source} was converted from TCB to TDB{rest}. Results are in TDB.")
    if lines.unknown:
        notices.warn(
            f"{source}: PINT ignores {name_lines(lines.unknown)}, so the phases lack whatever that "
            "describes. Correct the name, or remove the line if it does not matter."
        )
    extra = [str(line) for line in lines.shoogle]
    toa_lines = extension.toa_lines(draft.own)
    return Par(model, name, text, extra, source, units, lines.radio, lines.unknown, toa_lines, _record(lines))


def written_model(text: str) -> TimingModel:
    """The model of a par file that we wrote. It needs neither the ephemeris nor the network."""
    with quiet_pint():
        timing = sort_lines(split_lines(text), "A written par file").timing
        model = extension.build(timing, extension.marked_lines(text), written=True)
        offline_reference(model)
    return model


def photon_clock(par: Par) -> str | None:
    """The BIPM's version of TT that photons are referred to, or None for TT(TAI), the scale of their files.

    Nothing is downloaded. A CLK that cannot be followed is replaced in the model, so that a written par file
    names the clock that was used.
    """
    stated = par.model.CLOCK.value
    version = bipm_version(stated)
    if version and is_at_hand(bipm_file(version)):
        return version
    if stated not in (None, "TT(TAI)", "UNCORR"):
        cause = "cannot be followed"
        if version:
            cause = f"needs {bipm_file(version)} (27 us, steady to about 1 us), which is not in {VARIABLE}"
        notices.notify(f"{par.source}: `CLK {stated}` {cause}, so photons are referred to TT(TAI) instead.")
        par.model.CLOCK.value = "TT(TAI)"
    return None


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
    """A par file in TDB and in PINT's terms. Unused lines, and terms that PINT lacks, become comments."""
    with quiet_pint():
        lines = extension.as_lines(par.model, par.toa_lines)
    for index, line in enumerate(lines):
        key, *words = line.split() or [""]
        if key in ("RAJ", "RA", "DECJ", "DEC"):  # PINT writes 8 decimals, which can cost 0.2 ns
            angle = par.model["RAJ" if key[0] == "R" else "DECJ"].quantity
            lines[index] = " ".join(
                [f"{key:15}", f"{angle.to_string(sep=':', precision=13):>25}", *words[1:]]
            )
    unused = [f"# not used: {line}" for line in [*par.radio_lines, *par.unknown_lines]]
    return "\n".join([*lines, *par.extra_lines, *unused]) + "\n"


def _draft(text: str, source: str) -> Draft:
    lines = split_lines(text)
    if not any(line.key in _SIGNS for line in lines):
        raise InputError(
            f"{source} is not a par file (it has no PSR, F0 or PEPOCH line): check the files' order."
        )
    if re.search(r"(^|\n) *\w+[ \t]+[-+]?\d[-+\d.:eEdD]*\Z", text) and is_fittable(lines[-1].key):
        notices.notify(
            f"{source} stops without a line end at `{lines[-1]}`: check that it was not cut short."
        )
    return Draft(source, identify(text, lines), lines, extension.marked_lines(text))


def _record(lines: SortedLines) -> dict[str, float]:
    found = {
        key: line.words[0]
        for key, line in lines.bookkeeping.items()
        if key in ("TRES", "NTOA") and line.words
    }
    return {
        key: float(word) for key, word in found.items() if re.fullmatch(r"\d+\.?\d*", word) and float(word)
    }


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
    """Number the IFUNC nodes in time order, which PINT assumes."""
    nodes = [timing.pop(name) for name in list(timing) if re.fullmatch(r"IFUNC\d+", name)]
    mode = timing.pop("SIFUNC", None)
    if not nodes:
        return
    if (
        mode is None
        or float(mode.words[0]) not in (0, 1, 2)
        or (float(mode.words[0]) == 1 and len(nodes) < 2)
    ):
        raise InputError(
            f"{source}: IFUNC terms need `SIFUNC 0` (steps), `SIFUNC 1` (sinc, with two nodes or more) or "
            f"`SIFUNC 2` (straight lines), and this file has {f'`{mode}`' if mode else 'no SIFUNC line'}."
        )
    if float(mode.words[0]) == 0:
        notices.warn(
            f"{source}: with `{mode}` each IFUNC offset holds from its node to the next. tempo2 and PINT "
            "each have a fault here, so check that the residuals are as you know them."
        )
    timing["SIFUNC"] = mode
    nodes.sort(key=lambda node: float(node.words[0]))
    for index, node in enumerate(nodes, start=1):
        timing[f"IFUNC{index}"] = Line(node.number, f"IFUNC{index}", node.words)


def _build(timing: dict[str, Line], draft: Draft) -> TimingModel:
    source = draft.source
    try:
        with quiet_pint():
            model = extension.build(timing, draft.own, written=draft.writer == "unknown")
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
    return model
