"""Comment lines that carry an orbit which stock PINT cannot read: FB2 or higher beside ORBWAVE terms.

A written par file shows PINT one long series of ORBWAVE terms. These comments keep the FBn and ORBWAVE terms
that it stands for, and count only while both give the same orbit, so they never override a user's edit.
"""

import copy
import math
import re
from dataclasses import replace

import numpy as np
from pint.models.parameter import Parameter
from pint.models.pulsar_binary import PulsarBinary

from enterprise_gamma import notices
from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.timing.par import Par
from enterprise_gamma.data.timing.solution import Solution
from enterprise_gamma.data.timing.waves import Waves, orbwave_lines
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

VERSION = 1
_MARK = "# exact-orbit"
_AGREEMENT = 2e-9  # seconds of delay: twice what the writer allows itself
_NODES = 960


def higher_terms(binary: PulsarBinary) -> dict[int, Parameter]:
    """PINT's parameters FB2 and higher, by order."""
    names = binary.get_prefix_mapping_component("FB")
    return {order: getattr(binary, name) for order, name in sorted(names.items()) if order > 1}


def higher_orbits(binary: PulsarBinary, mjds: Array) -> Array:
    """The orbital phase, in orbits, that FB2 and higher add at long-double MJDs."""
    seconds = (mjds - getattr(binary, binary.binary_instance.d_binarydelay_d_prev_delay_par).value) * DAY
    terms = higher_terms(binary).items()
    return sum((p.value * seconds ** (k + 1) / math.factorial(k + 1) for k, p in terms), 0 * seconds)


def nodes(first: float, last: float) -> Array:
    """Long-double MJDs that crowd towards both ends, where a fitted series strays first."""
    return np.longdouble((first + last) / 2) + (last - first) / 2 * np.cos(np.linspace(0, np.pi, _NODES))


def comment_lines(binary: PulsarBinary, waves: Waves, span: tuple[float, float]) -> list[str]:
    """The comments for the higher terms of ``binary`` and for ``waves``, to be checked over ``span``."""
    terms = [parameter.as_parfile_line() for parameter in higher_terms(binary).values()]
    lines = [f"VERSION {VERSION}", f"SPAN {span[0]} {span[1]}", *terms, *orbwave_lines(waves)]
    return [" ".join([_MARK, *line.split()]) for line in lines]


def read_solution(par: Par) -> Solution:
    """The solution of a par file, with the orbit of its comments if that is the one that PINT sees."""
    visible = Solution.from_model(par.model)
    found = re.findall(rf"(?m)^[ \t]*{_MARK}[ \t]+(\S+)(.*)", par.text)
    if not found:
        return visible
    lines = {key: rest.split() for key, rest in found}
    version = "".join(lines.get("VERSION", []))
    if version.isdecimal() and int(version) > VERSION:
        raise InputError(
            f"{par.source}: its `{_MARK}` lines have version {version}, and this enterprise_gamma reads up "
            f"to {VERSION}: upgrade it, or remove those lines."
        )
    if exact := _checked(visible, lines):
        names = ", ".join(parameter.name for parameter in higher_terms(exact.binary).values())
        notices.notify(f"{par.source}: {names} and the ORBWAVE terms are taken from its `{_MARK}` lines.")
        return exact
    notices.warn(
        f"{par.source}: its `{_MARK}` lines no longer match its orbit, and are ignored. FB2 and higher are "
        "then part of the ORBWAVE terms, and cannot be fitted. Undo the edit, or remove those lines."
    )
    return visible


def _checked(visible: Solution, lines: dict[str, list[str]]) -> Solution | None:
    """The solution that the comments describe, or None if they are damaged or give another orbit."""
    if visible.orbwaves is None or visible.binary.FB0.value is None:
        return None
    try:
        exact = _described(visible, lines)
        mjds = nodes(*map(float, lines["SPAN"]))
        orbits = higher_orbits(exact.binary, mjds) + _waves(lines)(mjds) - visible.orbwaves(mjds)
    except (LookupError, TypeError, ValueError):
        return None
    return exact if 2 * np.pi * abs(exact.binary.A1.value) * np.abs(orbits).max() < _AGREEMENT else None


def _described(visible: Solution, lines: dict[str, list[str]]) -> Solution:
    exact = replace(visible, model=copy.deepcopy(visible.model), orbwaves=_waves(lines))
    for name in (name for name in lines if re.fullmatch(r"FB\d+", name)):
        parameter = exact.binary.FB0.new_param(int(name[2:]))
        parameter.frozen, parameter.uncertainty = True, None
        parameter.from_parfile_line(" ".join([name, *lines[name]]))
        exact.binary.add_param(parameter)
    exact.binary.setup()
    return exact


def _waves(lines: dict[str, list[str]]) -> Waves:
    orders = np.arange(max(1, sum(name.startswith("ORBWAVES") for name in lines)))
    sines, cosines = (np.array([float(lines[f"ORBWAVE{kind}{k}"][0]) for k in orders]) for kind in "SC")
    base = float(lines["ORBWAVE_OM"][0]) / (2 * np.pi)
    return Waves(np.longdouble(lines["ORBWAVE_EPOCH"][0]), base * (orders + 1), sines, cosines)
