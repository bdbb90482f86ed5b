"""Which free parameters of a par file become columns of the design matrix."""

import re
from collections.abc import Sequence

import numpy as np
from pint.models import TimingModel

from enterprise_gamma import notices
from enterprise_gamma.data.folding.arrivals import chunk_slices
from enterprise_gamma.data.folding.phases import RADIO_ONLY
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

_DEGENERATE = 1e-12  # smallest singular value of the design matrix with columns of unit length
_MAX_NAMED = 12
_WANDER = re.compile(r"WX(EPOCH|FREQ|SIN|COS)|WAVE|S?IFUNC|ORBWAVE")


def freeze_wander(model: TimingModel) -> list[str]:
    """Clear the fit flags of WaveX, WAVE, IFUNC and ORBWAVE terms, and name those that had one.

    They are a realisation of noise, and never flat-prior columns.
    """
    names = [name for name in model.free_params if _WANDER.match(name)]
    for name in names:
        model[name].frozen = True
    return names


def free_parameters(model: TimingModel, source: str, has_radio: bool, barycentred: bool) -> list[str]:
    """The offset and the free parameters that these data could measure. The rest are reported."""
    noise = model.get_params_of_component_type("NoiseComponent")
    names = [name for name in model.free_params if name not in noise and name != "PHOFF"]
    parts = model.components.values()
    category = {name: part.category for part in parts for name in part.params}
    derivable = {name for part in parts for name in part.deriv_funcs}
    reasons = {"PINT has no derivative for them": [name for name in names if name not in derivable]}
    if not has_radio:
        dated = [name for name in names if name.startswith("JUMP") and str(model[name].key).lower() == "mjd"]
        reasons["only radio TOAs can measure them"] = [
            n for n in names if category.get(n) in RADIO_ONLY and n not in dated
        ]
    if barycentred and not has_radio:
        reason = "barycentred times do not depend on them (to fit them, use the original event file)"
        reasons[reason] = [name for name in names if category.get(name) == "astrometry"]
    for reason, unusable in reasons.items():
        names = _set_aside(names, unusable, reason, source)
    return ["Offset", *names]


def usable_columns(matrix: Array, fitpars: Sequence[str], is_photon: Array, source: str) -> Array:
    """A mask that leaves out the columns that tell nothing. Degenerate ones stay, and are named."""
    sizes = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
    names = np.array(fitpars)
    if not np.isfinite(sizes).all():
        raise InputError(
            f"{source}: the phase has no finite derivative for {_listed(names[~np.isfinite(sizes)])} at "
            "these values: start from others (not zero), or clear their fit flags."
        )
    used = sizes > 0
    _set_aside(fitpars, list(names[~used]), "no photon or TOA depends on them", source)
    if is_photon.any():
        idle = used & _shift_photons_alike(matrix, is_photon)
        _set_aside(fitpars, list(names[idle]), "they shift all photons alike, as the profile does", source)
        used &= ~idle
    joint = is_photon.any() and not is_photon.all()
    labels = [*names[used], "the radio-to-gamma offset"] if joint else list(names[used])
    triangle = np.zeros((len(labels), len(labels)))
    for rows in chunk_slices(len(matrix)):
        block = matrix[rows][:, used] / sizes[used]
        if joint:
            block = np.column_stack([block, block[:, 0] * is_photon[rows]])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))
    _name_degenerate(triangle, labels, source)
    return used


def _shift_photons_alike(matrix: Array, is_photon: Array) -> Array:
    """Which columns after the first, "Offset", are a multiple of it on photons and zero on radio rows.

    Once the photons' mean phase is taken out, such a column is rounding error, which would pass for data.
    """
    alike, offset = np.zeros(matrix.shape[1], dtype=bool), matrix[is_photon, 0]
    for column in range(1, len(alike)):
        turns = matrix[is_photon, column] / offset
        alike[column] = np.ptp(turns) <= _DEGENERATE * abs(turns[0]) and not matrix[~is_photon, column].any()
    return alike


def _name_degenerate(triangle: Array, labels: list[str], source: str) -> None:
    _, values, vectors = np.linalg.svd(triangle / np.linalg.norm(triangle, axis=0))
    null = vectors[values < _DEGENERATE]
    if len(null):
        share = np.linalg.norm(null, axis=0)
        involved = [label for label, part in zip(labels, share, strict=True) if part > 1e-3 * share.max()]
        notices.warn(
            f"{source}: these data cannot tell apart {_listed(involved)}. Clear the fit flag of {len(null)} "
            "of the par file's parameters among them, or give as many a prior (--priors, eg.TimingModel)."
        )


def _set_aside(names: Sequence[str], unusable: list[str], reason: str, source: str) -> list[str]:
    if unusable := [name for name in unusable if name in names]:
        notices.notify(f"{source}: free parameters are held fixed because {reason}: {_listed(unusable)}.")
    return [name for name in names if name not in unusable]


def _listed(names: Sequence[str] | Array) -> str:
    more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(names[:_MAX_NAMED]) + more
