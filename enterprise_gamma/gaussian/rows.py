"""Radio TOAs with Gaussian white noise."""

from collections.abc import Hashable, Sequence
from itertools import accumulate, pairwise

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.gaussian import kernels
from enterprise_gamma.gaussian.epochs import Epochs
from enterprise_gamma.gaussian.white import white_groups, white_terms
from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.identity import digest
from enterprise_gamma.model.kinds import radio_index
from enterprise_gamma.model.parameters import fingerprint, unique
from enterprise_gamma.model.rows import DensityRows, Design
from enterprise_gamma.types import Array, Pulsar, Signal, Values


class GaussianRows(DensityRows):
    """Residuals in seconds, with EFAC and EQUAD, and with ECORR's epoch offsets integrated out."""

    def __init__(self, psr: Pulsar, white: Sequence[Signal], epochs: Sequence[Signal]) -> None:
        self.index = index = radio_index(psr)
        self.groups = groups = white_groups(white_terms(psr, white, epochs, index))
        self.params = unique(param for group in groups for param in group.params)
        self.white_names = [param.name for param in self.params]
        ends = accumulate((group.epochs.count for group in groups), initial=0)
        self.epoch_slices = [slice(*pair) for pair in pairwise(ends)]
        """Each group's part of all the epochs."""
        labels = np.full(len(index), -1)
        for group, place in zip(groups, self.epoch_slices, strict=True):
            labels[group.rows] = np.where(group.epochs.labels < 0, -1, group.epochs.labels + place.start)
        self.epochs = Epochs(labels)
        self._errors = np.asarray(psr.toaerrs)[index]
        bare = len(index) - sum(len(group.rows) for group in groups)
        if bare:
            raise ModelError(
                f"{psr.name}: {bare} of the {len(index)} radio TOAs have no white noise. Add "
                "white_signals.MeasurementNoise(), or blocks.white_noise_block(vary=True), to cover them all."
            )

    def native(self, design: Design, residuals: Array, frequencies: Array) -> tuple[Design, Array]:
        return design.select(self.index), residuals[self.index]

    def weights(self) -> Array:
        return 1 / np.maximum(self._errors, 1e-9)

    def _take(self, design: Design, data: Array, lasting: bool) -> None:
        self.design, self.data = design[:], data
        self._recent: tuple[Hashable, Quadratic] | None = None
        self._fitted: tuple[bytes, Array] | None = None

    def residuals(self, z: Array) -> Array:
        """Post-fit residuals in seconds. The last are remembered, so they must not be changed."""
        key = z.tobytes()
        if self._fitted is None or self._fitted[0] != key:
            self._fitted = key, self.data - self.design @ z
        return self._fitted[1]

    def log_likelihood(self, z: Array, values: Values) -> float:
        return kernels.log_likelihood(
            self.residuals(z), self.variances(values), self.epochs.labels, self.epoch_variances(values)
        )

    def conditional(self, latents: Array | None, values: Values) -> Quadratic:
        """Any latents are weights on the rows' precisions."""
        key = fingerprint(self.white_names, values), None if latents is None else latents.tobytes()
        if self._recent is None or self._recent[0] != key:
            precisions = self.precisions(values) * (1 if latents is None else latents)
            self._recent = key, self.quadratic(precisions, self.data, values)
        return self._recent[1]

    def fisher(self, values: Values) -> Array:
        return self.quadratic(self.precisions(values), self.data, values).matrix

    def identity(self, start: Values) -> dict[str, str]:
        """Each parameter is moved by its own amount, so that it matters which TOAs it acts on."""
        values = start | {
            name: start[name] * (1 + 0.01 * np.sin(n)) for n, name in enumerate(self.white_names)
        }
        logs = np.log(self.variances(values)), np.log(self.epoch_variances(values))
        return {"white noise and its selections": digest(*logs, self.epochs.labels)}

    def variances(self, values: Values) -> Array:
        """Each row's own variance in s^2."""
        variances = np.empty(len(self.index))
        for group in self.groups:
            variances[group.rows] = group.variances(values)
        return variances

    def epoch_variances(self, values: Values) -> Array:
        """Each epoch's ECORR variance in s^2."""
        return np.concatenate([group.epoch_variances(values) for group in self.groups])

    def precisions(self, values: Values) -> Array:
        """One over each row's own variance."""
        variances = self.variances(values)
        if not variances.min() > 0:
            raise ModelError(
                "Some TOAs have a white-noise variance of zero: mend their errors, or add an EQUAD."
            )
        return 1 / variances

    def quadratic(self, precisions: Array, data: Array, values: Values) -> Quadratic:
        """The ln likelihood of ``data`` with these precisions, less the terms that z does not change."""
        noise = precisions, self.epochs.labels, self.epoch_variances(values)
        white_data = kernels.whiten(data[:, None].copy(), *noise)[:, 0]
        return Quadratic.of_rows(kernels.whiten(self.design, *noise), white_data)
