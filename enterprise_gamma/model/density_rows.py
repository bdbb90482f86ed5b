"""Which density each row of a pulsar gets. A new density is entered here."""

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.errors import ModelError
from enterprise_gamma.gaussian.rows import GaussianRows
from enterprise_gamma.gaussian.white import WhiteGroup, WhiteTerm, diagonal_terms, epoch_terms, white_groups
from enterprise_gamma.hermite.rows import HermiteRows
from enterprise_gamma.hermite.signal import HermiteSignal
from enterprise_gamma.model.kinds import SignalKinds
from enterprise_gamma.model.rows import DensityRows
from enterprise_gamma.outliers.rows import OutlierRows
from enterprise_gamma.outliers.signal import OutlierSignal
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.signal import ProfileSignal
from enterprise_gamma.types import Array


def rows_of(kinds: SignalKinds) -> list[DensityRows]:
    """The pulsar's photons, if it has any, and then its radio TOAs, if it has any."""
    psr = kinds.psr
    is_photon = getattr(psr, "is_photon", np.zeros(len(psr.toas), bool))
    profiles = [signal for signal in kinds.densities if isinstance(signal, ProfileSignal)]
    if len(profiles) != is_photon.any():
        raise ModelError(f"{psr.name} has photons, so its model needs exactly one eg.PhotonProfile.")
    rows: list[DensityRows] = [PhotonRows(signal) for signal in profiles]
    radio = np.flatnonzero(~is_photon)
    groups = white_groups(_white_terms(kinds, radio)) if len(radio) else []
    if len(radio):
        rows.append(_radio_rows(kinds, radio, groups))
    used = {param.name for group in groups for param in group.params}
    idle = {p.name for signal in kinds.white + kinds.epochs for p in signal.params} - used
    if idle:
        notices.notify(
            f"{psr.name}: white noise acts on radio TOAs alone, and ECORR on those that share an epoch. These "
            f"parameters act on none and are left out: {', '.join(sorted(idle))}."
        )
    return rows


def _radio_rows(kinds: SignalKinds, radio: Array, groups: list[WhiteGroup]) -> DensityRows:
    chosen = [signal for signal in kinds.densities if isinstance(signal, OutlierSignal | HermiteSignal)]
    if len(chosen) > 1:
        raise ModelError(
            f"{kinds.psr.name}: radio TOAs take one density. Keep one eg.OutlierMixture or one eg.HermiteNoise."
        )
    if not chosen:
        return GaussianRows(kinds.psr, radio, groups)
    return (
        OutlierRows(chosen[0], groups)
        if isinstance(chosen[0], OutlierSignal)
        else HermiteRows(chosen[0], groups)
    )


def _white_terms(kinds: SignalKinds, radio: Array) -> list[WhiteTerm]:
    psr = kinds.psr
    shared = [term for signal in kinds.epochs for term in epoch_terms(signal, len(psr.toas), radio)]
    if shared and np.bincount(np.concatenate([term.rows for term in shared])).max() > 1:
        raise ModelError(
            f"{psr.name}: some TOAs are under two ECORR terms. Keep one, and give the other as a BasisGP "
            "on utils.create_quantization_matrix()."
        )
    return [term for signal in kinds.white for term in diagonal_terms(signal, psr, radio)] + shared
