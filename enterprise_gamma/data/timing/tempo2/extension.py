"""Building PINT's model with our components in it, and writing it out again."""

import copy
import re
from io import StringIO

from pint.models import TimingModel, get_model, parameter

from enterprise_gamma.data.timing.par_lines import Line
from enterprise_gamma.data.timing.tempo2 import delays, orbits
from enterprise_gamma.data.timing.tempo2.draft import MARK
from enterprise_gamma.data.timing.tempo2.par_rules import TOA_LINES

_BEFORE_ORBIT = ("tempo2_radio", "frequency_dependent", "chromatic_constant")


def build(timing: dict[str, Line], own: list[Line], written: bool) -> TimingModel:
    """The model of PINT's lines and our own. ``written`` says that they come from `as_lines`."""
    conventions = any(str(line) == "CONVENTIONS Y" for line in own)
    negative = [
        name for name in orbits.SIGNED if conventions and name in timing and timing[name].words[0][0] == "-"
    ]
    spelling: dict[str, str] = {}  # PINT refuses a file that has both EFAC and T2EFAC, say
    text = "".join(
        f"{spelling.setdefault(name.split()[0], line.key)} {' '.join(line.words)[name in negative :]}\n"
        for name, line in timing.items()
    )
    model = get_model(StringIO(text), allow_tcb="raw", allow_T2=True)
    parameters = [line for line in own if not toa_lines([line])]
    if parameters:
        add_terms(model)
    binary = next((part for part in model.DelayComponent_list if part.category == "pulsar_system"), None)
    for line in parameters:
        host = binary if binary and line.key in ("KIN", "KOM") else model.components["Tempo2Terms"]
        if line.key not in host.params:
            host.add_param(delays.own_parameter(line.key))
        getattr(host, line.key).from_parfile_line(str(line))
    if "IFunc" in model.components and (conventions or model.SIFUNC.value != 2):
        part = model.components["IFunc"]
        part.__class__ = delays.IFunc
        part.phase_funcs_component = [part.ifunc_phase]
    if conventions:
        _follow_tempo2(model)
        for name in negative:
            model[name].value = -model[name].value
        if "NHARMS" in timing:
            model.NHARMS.value = int(timing["NHARMS"].words[0])
        if written and isinstance(binary, orbits.BinaryELL1H):
            binary.absorb(+1)
    if parameters:
        model.setup()
    return model


def add_terms(model: TimingModel) -> None:
    """Give a model the `Tempo2Terms` component, if it has none."""
    if "Tempo2Terms" not in model.components:
        model.add_component(delays.Tempo2Terms(), setup=False, validate=False)
        _put_before_orbit(model, _BEFORE_ORBIT[:1])


def _follow_tempo2(model: TimingModel) -> None:
    _put_before_orbit(model, _BEFORE_ORBIT)
    for name, part in model.components.items():
        if name in orbits.COMPONENTS:
            part.__class__ = orbits.COMPONENTS[name]
        elif name == "TroposphereDelay":
            part.__class__ = delays.TroposphereDelay
            part.delay_funcs_component = [part.troposphere_delay]
        for member in (getattr(part, key) for key in part.params):
            if type(member) is parameter.maskParameter:
                member.__class__ = delays.maskParameter


def _put_before_orbit(model: TimingModel, categories: tuple[str, ...]) -> None:
    """tempo2 takes these delays off before it finds the pulsar's place in its orbit."""
    moved = [part for part in model.DelayComponent_list if part.category in categories]
    rest = [part for part in model.DelayComponent_list if part.category not in categories]
    place = next((k for k, part in enumerate(rest) if part.category.startswith("pulsar_system")), len(rest))
    model.DelayComponent_list = [*rest[:place], *moved, *rest[place:]]


def as_lines(model: TimingModel, for_toas: list[Line]) -> list[str]:
    """The model as PINT writes it and means it, with what PINT lacks in comments that we read back."""
    if "Tempo2Terms" not in model.components:
        return model.as_parfile(include_info=False).splitlines()
    own = set(model.components["Tempo2Terms"].params)
    if model.BINARY.value != "DDK":
        own |= {"KIN", "KOM"}
    if isinstance(model.components.get("BinaryELL1H"), orbits.BinaryELL1H):
        model = copy.deepcopy(model)
        model.components["BinaryELL1H"].absorb(-1)
    lines = model.as_parfile(include_info=False).splitlines()
    marked = [line for line in lines if line.partition(" ")[0] in own]
    return [
        *(line for line in lines if line.partition(" ")[0] not in own),
        "# enterprise_gamma reads the next lines, which PINT has no model for.",
        *(" ".join([MARK, *str(line).split()]) for line in [*marked, *for_toas]),
    ]


def toa_lines(own: list[Line]) -> list[Line]:
    """Those of our lines that act on the TOAs, and are no part of the model."""
    return [line for line in own if re.fullmatch(TOA_LINES, line.key)]


def marked_lines(text: str) -> list[Line]:
    """The comments that `as_lines` wrote."""
    found = [(number, raw.strip()) for number, raw in enumerate(text.split("\n"), start=1)]
    words = [(number, raw.removeprefix(MARK).split()) for number, raw in found if raw.startswith(MARK)]
    return [Line(number, line[0], line[1:]) for number, line in words if line]
