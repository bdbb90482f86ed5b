"""Photon weights: the probability that each photon came from the pulsar."""

import re

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.events import missions
from enterprise_gamma.data.events.fits_tables import Table
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

# The standard FT1 columns, what timing programs add, and gtsrcprob's columns for the diffuse backgrounds.
_NEVER_WEIGHTS = re.compile(
    r"ENERGY|RA|DEC|L|B|THETA|PHI|ZENITH_ANGLE|EARTH_AZIMUTH_ANGLE|(EVENT|RUN|MC_SRC)_ID|MCENERGY"
    r"|(RECON|CALIB)_VERSION|EVENT_(CLASS|TYPE)|CONVERSION_TYPE|DIFRSP\d+|CTB.*|ANGSEP|.*(PHASE|TIME|MJD).*"
    r"|(GLL_IEM|ISO_|ISOTROP|ISODIFF|GALDIFF|GAL_|GALACTIC|GALPROP|EG_V).*|GAL|ISO|.*DIFFUSE.*"
)
_WEIGHT_ROUNDING = 1e-6  # single precision can leave a probability this far above one


def could_be_weights(name: str) -> bool:
    """Whether a column with this upper-case name might hold the pulsar's weights."""
    return not _NEVER_WEIGHTS.fullmatch(name)


def photon_weights(tables: list[Table], choice: str | None, position: tuple[float, float] | None) -> Array:
    """The weights of all rows, table after table. See `read_events` for the arguments."""
    if choice is None:
        return _found(tables)
    key = choice.strip().upper()
    if key == "NONE":
        return _ones(tables)
    if key in ("COMPUTED", "CALC"):  # CALC is PINT's word
        if _is_xray(tables[0]):
            raise InputError(
                f"Computed weights are for the LAT alone, and {tables[0].path} is from "
                f"{missions.mission_of(tables[0]).name}: leave them out, and cut on energy."
            )
        weights = np.concatenate([_computed(table, position) for table in tables])
        notices.notify(
            "Weights were computed from each photon's energy and distance to the pulsar, with PINT's "
            "default spectrum. They are not true probabilities, so the profile's amplitudes and widths can "
            "be far off. gtsrcprob's weights are, and would time the pulsar better."
        )
        return weights
    return np.concatenate([_column(table, key) for table in tables])


def _is_xray(table: Table) -> bool:
    return missions.mission_of(table).name != missions.FERMI


def _ones(tables: list[Table]) -> Array:
    return np.ones(sum(len(table.columns["TIME"]) for table in tables))


def _found(tables: list[Table]) -> Array:
    """The weights in each table's one plausible column, or ones if no table has any."""
    keys = [_only_candidate(table) for table in tables]
    if not any(keys):
        advice = 'add weights with gtsrcprob, or pass weights="computed" (--weights computed)'
        if _is_xray(tables[0]):
            advice = "keep only the source's region, good times and the energies at which it pulses"
            if not np.isnan(missions.energies(tables[0])).all():
                advice += " (--energy-range is in MeV: 0.0003 0.002 for 0.3 to 2 keV)"
        notices.notify(
            f"{tables[0].path} has no weight column, so every photon has weight 1. For more precise timing, {advice}."
        )
        return _ones(tables)
    for table, key in zip(tables, keys, strict=True):
        if key != keys[0]:
            raise InputError(
                f"{tables[0].path} and {table.path} have different weight columns ({keys[0] or 'none'}; "
                f'{key or "none"}): give them the same one, or pass weights="computed" (--weights computed).'
            )
    weights = np.concatenate([_column(table, keys[0]) for table in tables])
    notices.notify(f"Weights are from the column {tables[0].names[keys[0]]!r}.")
    return weights


def _only_candidate(table: Table) -> str:
    candidates = weight_columns(table)
    if len(candidates) > 1:
        raise InputError(
            f"{table.path} has several columns that could be weights ({_spelled(table, candidates)}): "
            "choose one with weights=NAME (--weights NAME)."
        )
    return candidates[0] if candidates else ""


def weight_columns(table: Table) -> list[str]:
    """Columns that look like weights by name or by value. Bad values must not hide one: they are reported."""
    return [
        key
        for key, values in table.columns.items()
        if could_be_weights(key)
        and values.ndim == 1
        and values.dtype.kind == "f"
        and _looks_like_weights(
            key, values, _is_xray(table) and missions.is_known(missions.mission_of(table))
        )
    ]


def _looks_like_weights(name: str, values: Array, is_xray: bool) -> bool:
    """X-ray files have other ratios, and weights for vignetting (from 1 up) and for a coded mask."""
    by_name = bool(re.search(r"WEIGHT|PROB|PSR|FGL|[JB]\d{4}", name))
    if is_xray:
        return by_name and name != "MASK_WEIGHT" and not np.median(values) >= 1
    return by_name or bool(np.mean((values >= 0) & (values <= 1)) > 0.9)


def _spelled(table: Table, keys: list[str]) -> str:
    return ", ".join(repr(table.names[key]) for key in keys)


def _column(table: Table, key: str) -> Array:
    if key not in table.columns or table.columns[key].ndim != 1:
        candidates = _spelled(table, weight_columns(table))
        choices = f"{candidates}, " if candidates else ""
        raise InputError(f"{table.path} has no weight column {key!r}: choose {choices}'computed' or 'none'.")
    weights = table.columns[key].astype(float)
    table.require(key, (weights >= 0) & (weights <= 1 + _WEIGHT_ROUNDING), "a weight between 0 and 1")
    return np.minimum(weights, 1)


def _computed(table: Table, position: tuple[float, float] | None) -> Array:
    """PINT's weights from the point-spread function alone (Bruel 2019)."""
    # These take seconds to import, and most files bring their own weights.
    from astropy.coordinates import Angle, angular_separation
    from pint.fermi_toas import calc_lat_weights

    if position is None:
        raise InputError("Computed weights need the pulsar's position: pass position=(ra, dec) in degrees.")
    for key in ("RA", "DEC", "ENERGY"):
        if key not in table.columns:
            raise InputError(
                f"{table.path} has no {key} column to compute weights from: use the full FT1 file."
            )
        table.require(key, np.isfinite(table.columns[key]), "finite")
    ra, dec = (np.radians(table.columns[key], dtype=float) for key in ("RA", "DEC"))
    separations = Angle(angular_separation(ra, dec, *np.radians(position)), "rad")
    return np.asarray(calc_lat_weights(table.energies(), separations))
