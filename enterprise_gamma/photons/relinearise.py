"""Refolding with PINT at a solution, to test the linear model there and to linearise about it afresh."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.model.fold import LinearFold, par_wander, series
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.photons.profile import wrap
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.types import Array, Values

PHOTON_TOLERANCE = 0.02
"""The largest error of any photon's linear phase, as a share of the narrowest peak's width."""
RADIO_TOLERANCE = 0.1
"""The same for a radio TOA, as a share of its uncertainty."""


@dataclass(frozen=True)
class Mismatch:
    """Exact less linear phases in turns: a ``shift`` common to all rows, and what is left in each."""

    shift: float
    turns: Array

    @classmethod
    def of(cls, exact: Array, linear: Array) -> "Mismatch":
        """From two sets of phases, each known only to whole turns."""
        shift = float(np.angle(np.exp(2j * np.pi * (exact - linear)).sum()) / (2 * np.pi))
        return cls(shift, wrap(exact - linear - shift))


def offsets_of(model: PulsarModel, b: Array) -> dict[str, float]:
    """The timing offsets by name."""
    return dict(zip(model.timing.names, b[: len(model.timing)].tolist(), strict=True))


class Refold:
    """The pulsar refolded at the timing offsets and the orbital noise in b.

    Every other column is a delay by definition, and so needs no refolding.
    """

    def __init__(self, model: PulsarModel, values: Values, b: Array) -> None:
        self.model, self.values, self.b = model, values, b
        flat, psr = len(model.timing), cast(GammaPulsar, model.psr)
        self._orbit = series(model.orbit, b[flat:], values, psr.toas, harmonic=True)
        self.psr = psr.refit(offsets_of(model, b), orbit=self._orbit)
        noise = np.where(np.arange(len(b)) < flat, 0, b)
        whole, unfolded = (model.design(values, model.fold) @ np.column_stack([b, noise])).T
        self._linear = model.fold.residuals - whole
        if self._orbit is not None:
            unfolded -= model.fold.orbit_derivative * self._orbit(psr.toas)
        exact = self.psr.residuals + par_wander(self.psr, bool(model.spin), False) - unfolded
        self.mismatch = Mismatch.of(exact * self.psr.spin_frequencies, self._linear * model.fold.frequencies)

    def excess(self, values: Values) -> float:
        """The largest error in units of the tolerance, for the profile in ``values``."""
        model, photons = self.model, self.model.finder(PhotonRows)(values)
        allowed = RADIO_TOLERANCE * model.psr.toaerrs * model.fold.frequencies
        allowed[photons.index] = (
            PHOTON_TOLERANCE * photons.photons.typical(photons.signal.peaks(values))[2].min()
        )
        return float(np.max(np.abs(self.mismatch.turns) / allowed))

    def linearised(self) -> PulsarModel:
        """The model linearised here."""
        psr, model = self.psr, self.model
        fold = LinearFold(
            psr, self._linear, psr.spin_frequencies, psr.orbit_derivative if model.orbit else None
        )
        exact = (self._linear * model.fold.frequencies + self.mismatch.turns) / fold.frequencies
        return model.linearised(replace(fold, residuals=exact + model.design(self.values, fold) @ self.b))
