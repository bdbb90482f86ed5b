"""What differs between the missions whose events are read. The time keywords mean the same in all, as in PINT."""

from dataclasses import dataclass

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.events.fits_tables import Table
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

FERMI = "Fermi"


@dataclass(frozen=True)
class Mission:
    """``orbit_file`` and ``tool``, which barycentres, are for advice. ``highest`` (m) bounds the orbit's height.

    ``channels`` are the eV of PI = 0 and of one step in PI. ``clock`` is what times lack until ``tool`` has been run.
    """

    name: str
    orbit_file: str = "orbit file"
    tool: str = "the mission's own tool"
    channels: tuple[float, float] | None = None
    clock: str = ""
    highest: float = 2e6


_KNOWN = {
    "GLAST": Mission(FERMI, "FT2 file", "gtbary"),
    "NICER": Mission("NICER", "orbit file (auxil/ni*.orb)", "barycorr", (0, 10)),
    "XTE": Mission("RXTE", "orbit file (orbit/FPorbit_Day*)", "barycorr"),
    "NUSTAR": Mission("NuSTAR", "orbit file (event_cl/nu*.attorb)", "barycorr", (1600, 40), "up to 0.1 s"),
    "SWIFT": Mission("Swift", "orbit file (auxil/sw*sao.fits)", "barycorr", (0, 10), "many seconds"),
    "XMM": Mission("XMM", "orbit file (pps/P*ORBTSR*)", "barycen", (0, 1), highest=1.3e8),
}


def named(name: str) -> Mission:
    """The mission of this name or TELESCOP keyword. Of one that is not listed, only the name is known."""
    found = (own for key, own in _KNOWN.items() if key in name.upper() or own.name.upper() in name.upper())
    return next(found, Mission(name, highest=2e9))


def is_known(mission: Mission) -> bool:
    """Whether it is Fermi, or one of the X-ray missions that are listed."""
    return mission in _KNOWN.values()


def mission_of(table: Table) -> Mission:
    """A table that names no mission, or that has the LAT's own columns, is Fermi's."""
    is_lat = "ZENITH_ANGLE" in table.names or "SC_POSITION" in table.names
    return named(FERMI if is_lat else table.word("TELESCOP", FERMI))


def common_mission(tables: list[Table]) -> Mission:
    """That of all these event tables."""
    first = mission_of(tables[0])
    for table in tables:
        if (own := mission_of(table)) != first:
            raise InputError(
                f"{tables[0].path} is from {first.name} and {table.path} from {own.name}, whose pulse profiles differ: "
                "give the files of one mission. To time both, turn one's events into TOAs (enterprise-gamma toas)."
            )
    return first


def energies(table: Table) -> Array:
    """MeV, from the ENERGY column or the mission's nominal scale of PI; NaN with neither."""
    mission = mission_of(table)
    if "ENERGY" in table.columns:
        return table.energies("mev" if mission.name == FERMI or not is_known(mission) else "kev")
    if mission.channels is None or "PI" not in table.columns:
        return np.full(len(table.columns["TIME"]), np.nan)
    zero, step = mission.channels
    return (zero + step * np.maximum(table.columns["PI"].astype(float), 0.5 * (zero == 0))) / 1e6


def check_clock(tables: list[Table]) -> None:
    """Say what the times of these event tables, all of one mission and TIMEREF, may lack."""
    mission = mission_of(tables[0])
    if mission.name == FERMI or tables[0].word("TIMEREF") != "LOCAL":
        return
    cure = f"barycentre it with {mission.tool}"
    raw = next((table for table in tables if table.word("CLOCKAPP") not in ("TRUE", "T")), None)
    if mission.clock and raw:
        notices.warn(
            f"{raw.path} has {mission.name}'s uncorrected clock (CLOCKAPP is not T), which is off by {mission.clock} "
            f"and drifts. Unless the pulsar is slow and its absolute phase does not matter, {cure} and the clock file."
        )
    elif mission.name == "RXTE":
        notices.notify(
            f"{tables[0].path}: as in PINT, RXTE's fine clock correction (tens of us) is not applied. For it, {cure}."
        )
    elif not is_known(mission):
        notices.warn(
            f"{tables[0].path} is from {mission.name}, whose clock is not known here: its times are taken as true TT. "
            f"If they need a correction, {cure}."
        )
