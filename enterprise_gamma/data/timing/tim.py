"""Tim files to PINT TOAs."""

import math
from dataclasses import dataclass

from astropy.utils.iers import IERSRangeError
from jplephem.exceptions import OutOfRangeError
from pint.models import TimingModel
from pint.models.jump import PhaseJump
from pint.toa import TOAs

from enterprise_gamma import notices
from enterprise_gamma.data.folding.clocks import required_clocks
from enterprise_gamma.data.text import parse_float
from enterprise_gamma.data.timing.par import Par
from enterprise_gamma.data.timing.par_lines import name_lines
from enterprise_gamma.data.timing.tempo2 import delays, extension, toa_rules
from enterprise_gamma.data.timing.tempo2.draft import written_by_pint
from enterprise_gamma.data.timing.tim_edit import comment_out
from enterprise_gamma.data.timing.tim_lines import TimReader
from enterprise_gamma.data.timing.toa_line import Place, Row
from enterprise_gamma.data.timing.toa_table import make_toas
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import PathLike

__all__ = ["Tim", "comment_out", "load_toas"]

_NOISE_NAMES = {
    "T2EFAC": "efac",
    "TNEF": "efac",
    "EFAC": "efac",
    "GLOBAL_EFAC": "efac",
    "TNEQ": "log10_tnequad",
}
_IN_MICROSECONDS = {
    "T2EQUAD": "log10_t2equad",
    "EQUAD": "log10_t2equad",
    "ECORR": "log10_ecorr",
    "TNECORR": "log10_ecorr",
}


@dataclass
class Tim:
    """A tim file, read.

    ``toas`` are in file order, and ``lines`` gives the file and 1-based line of each. ``files`` lists the
    tim file and those it includes. ``noise`` holds its T2EFAC and like lines under enterprise's names.
    """

    toas: TOAs
    lines: list[Place]
    files: list[str]
    noise: dict[str, float]


def load_toas(tim: PathLike, par: Par) -> Tim:
    """Read a tim file with the par file's clock and ephemeris. Its JUMP blocks are added to ``par.model``."""
    source = str(tim)
    reader = TimReader(delays.follows_tempo2(par.model))
    reader.read(source)
    if not reader.rows:
        raise InputError(
            f"{source} holds no TOAs: check that it is whole and that they are not commented out."
        )
    reader.report()
    noise = _noise_values(reader.noise, par.model.PSR.value)
    _report_unused(par, reader.rows, source)
    toa_rules.apply_flags(reader.rows, par.model, written_by_pint(par.text), source)
    toa_rules.apply_lines(reader.rows, par.toa_lines)
    if any("dmo" in row.flags for row in reader.rows):
        extension.add_terms(par.model)
    _add_jumps(reader.rows, par, source)
    try:
        with required_clocks(source):
            toas = make_toas(reader.rows, par, source)
    except (OutOfRangeError, IERSRangeError) as error:
        days = [row.day for row in reader.rows]
        raise InputError(
            f"{source}: MJDs {min(days)} to {max(days)} reach beyond {par.ephem} or the IERS table: "
            "correct the dates, or upgrade the package astropy-iers-data."
        ) from error
    return Tim(toas, [row.place for row in reader.rows], reader.files, noise)


def _noise_values(lines: list[tuple[Place, list[str]]], pulsar: str) -> dict[str, float]:
    noise = {}
    for (path, number), (key, *words) in lines:
        try:
            if len(words) != (1 if key == "GLOBAL_EFAC" else 3):
                raise InputError(f"{key} needs a flag, its value and a number: complete the line.")
            value = parse_float(words[-1])
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        stem = "_".join([pulsar, *words[1:-1]])
        if key in _NOISE_NAMES:
            noise[f"{stem}_{_NOISE_NAMES[key]}"] = value
        elif value > 0:
            noise[f"{stem}_{_IN_MICROSECONDS[key]}"] = math.log10(value) - 6
    if lines:
        kinds = ", ".join(sorted({words[0] for _, words in lines}))
        notices.notify(
            f"{lines[0][0][0]}: its {len(lines)} noise lines ({kinds}) are not applied to the uncertainties, "
            "as the noise model does that. Their values are in the pulsar's `noisedict`."
        )
    return noise


def _report_unused(par: Par, rows: list[Row], source: str) -> None:
    if par.radio_lines:
        notices.warn(
            f"{par.source}: PINT ignores {name_lines(par.radio_lines)}, so the radio residuals lack whatever "
            "that describes. Correct the name, or remove the line if it does not matter."
        )
    if wideband := sum("pp_dm" in row.flags for row in rows):
        notices.warn(
            f"{source} has {wideband} wideband TOAs. Their DM measurements are in the flags pp_dm and pp_dme, "
            "and count only with enterprise's WidebandTimingModel, which our sampler and densities refuse. Any "
            "other model fits the arrival times alone."
        )


def _add_jumps(rows: list[Row], par: Par, source: str) -> None:
    """Give a free offset to each JUMP block, as tempo does, and to each value of an FJUMP line's flag.

    The first block is the reference if no TOA is outside them, and so is the first value.
    """
    blocks = list(dict.fromkeys(row.flags.get("tim_jump") for row in rows))
    wanted = [("-tim_jump", block) for block in blocks[None not in blocks :] if block]
    if wanted:
        notices.notify(
            f"{source}: its JUMP blocks are free offsets in the timing model ({len(wanted)} in all)."
        )
    for flag in (line.words[0] for line in par.toa_lines if line.key == "FJUMP" and line.words):
        values = dict.fromkeys(row.flags[flag[1:]] for row in rows if flag[1:] in row.flags)
        wanted += [(flag, value) for value in list(values)[1:]]
    if wanted:
        _free_jumps(par.model, wanted)


def _free_jumps(model: TimingModel, wanted: list[tuple[str, str]]) -> None:
    """Add a JUMP for each flag and value that has none."""
    if "PhaseJump" not in model.components:
        model.add_component(PhaseJump(), validate=False)
    part = model.components["PhaseJump"]
    jumps = [getattr(part, name) for name in part.params]
    known = {(jump.key, *jump.key_value) for jump in jumps}
    for flag, value in (pair for pair in wanted if pair not in known):
        if jumps[-1].key is not None:
            jumps.append(jumps[0].new_param(max(jump.index for jump in jumps) + 1))
            jumps[-1].__class__ = type(jumps[0])
            part.add_param(jumps[-1])
        jump = jumps[-1]
        jump.key, jump.key_value, jump.value, jump.frozen = flag, [value], 0.0, False
    part.setup()
