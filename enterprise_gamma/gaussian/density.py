"""The density of radio TOAs whose model names no other."""

from collections.abc import Sequence

import numpy as np

from enterprise_gamma.data.noise_dict import format_noise_dict
from enterprise_gamma.gaussian.moves import WhiteMove
from enterprise_gamma.gaussian.rows import GaussianRows
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.sampler.base import Products
from enterprise_gamma.sampler.density import Density, PosteriorSample, Updates
from enterprise_gamma.sampler.moves.metropolis import Propose
from enterprise_gamma.types import Signal


class GaussianNoise(Density):
    """The model makes it where it is needed. Its parameters are those of enterprise's own white noise."""

    signal_id = "gaussian"

    def make_rows(self, white: Sequence[Signal], epochs: Sequence[Signal]) -> GaussianRows:
        return GaussianRows(self.psr, white, epochs)

    def updates(self, model: PulsarModel, propose: Propose) -> Updates:
        find = model.finder(GaussianRows)
        return Updates([WhiteMove(find(model.start), find, propose)] if find(model.start).params else [])

    def products(self, posterior: PosteriorSample, products: Products) -> None:
        """The post-fit residuals, and a noise dictionary of posterior medians and constants."""
        model, psr = posterior.model, self.psr
        rows = model.finder(GaussianRows)(posterior.values)
        products.arrays |= {
            "radio_mjd": np.asarray(getattr(psr, "stoas", psr.toas), float)[rows.index] / 86400,
            "radio_residual": rows.residuals(model.state(posterior.values, posterior.b).z),
            "radio_error": np.asarray(psr.toaerrs)[rows.index],
            "radio_backend": np.asarray(psr.backend_flags, str)[rows.index],
        }
        every = [param for signal in model.kinds.every for param in signal._params.values()]
        noise = {p.name: np.asarray(p.value).tolist() for p in every if getattr(p, "value", None) is not None}
        for param in filter(every.__contains__, model.drawable):
            noise[param.name] = np.median([own[param.name] for own, _ in posterior.thinned], axis=0).tolist()
        products.texts["noise.json"] = format_noise_dict(noise)
