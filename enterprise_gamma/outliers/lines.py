"""``SpectralLines``: outliers among the frequencies of a process that is already in the model."""

import numpy as np
from enterprise.signals import parameter

from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.density import CoefficientPrior
from enterprise_gamma.model.parameters import Block, as_parameter, coordinates, unique, value_of
from enterprise_gamma.model.processes import Process
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.outliers.signal import check_share
from enterprise_gamma.sampler.base import Products
from enterprise_gamma.sampler.density import Density, PosteriorSample, Updates
from enterprise_gamma.sampler.moves.metropolis import BlockProposal, Propose
from enterprise_gamma.types import Array, Parameter, ParameterFactory, Pulsar, Values


def SpectralLines(
    name: str = "red_noise",
    fraction: ParameterFactory | float | None = None,
    log10_rho: ParameterFactory | float | None = None,
) -> type:
    """Let any frequency of the process ``name`` hold a line, which then does not bias its spectrum.

    This is the mixture prior that Vallisneri & van Haasteren (2017) close with. A line adds 10^(2 ``log10_rho``)
    s^2 (by default uniform from -8 to -4) to the variance of the sine and the cosine. ``fraction`` is a frequency's
    prior chance of one (uniform from 0 to 0.2). Both are enterprise parameters, or numbers to hold them at.
    """
    share = as_parameter("fraction", fraction, parameter.Uniform(0, 0.2))
    height = as_parameter("log10_rho", log10_rho, parameter.Uniform(-8, -4))

    class SpectralLines(LinePrior):
        signal_id = f"{name}_line"

        def __init__(self, psr: Pulsar) -> None:
            super().__init__(psr, name, share, height)

    return SpectralLines


class FlipProposal(BlockProposal):
    """Throws the switch of a spectral line."""

    def propose(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        return -np.copysign(rng.random(1), point), 0.0

    def tune(self) -> None:
        self.history = []


class LinePrior(CoefficientPrior, Density):
    """Each frequency has a switch between -1 and 1, and holds a line where that is positive."""

    signal_name = "spectral lines"

    def __init__(self, psr: Pulsar, name: str, fraction: ParameterFactory, height: ParameterFactory) -> None:
        super().__init__(psr, name)
        self.fraction, self.height = fraction(f"{self.name}_fraction"), height(f"{self.name}_log10_rho")
        self._params = {param.name: param for param in (self.fraction, self.height)}
        self.switch_name = f"{self.name}_switch"

    def amend(self, process: Process) -> list[Parameter]:
        labels = process.labels()
        if process.extra or labels is None or not np.array_equal(labels[::2], labels[1::2]):
            raise ModelError(f"{self.name} needs a Fourier process with no selection, and no other lines.")
        prior = parameter.Function(_switch_density, fraction=self.fraction)
        switches = parameter.UserParameter(prior, sampler=_switch_draws, size=len(labels) // 2)(
            self.switch_name
        )
        switches.monitored, added = False, unique([*self.params, switches])
        process.add_variances(self.variances, added)
        return added

    def initial_values(self, start: Values) -> Values:
        check_share(self.fraction, start)
        return {}

    def updates(self, model: PulsarModel, propose: Propose) -> Updates:
        proposals: list[BlockProposal] = []
        for pair in coordinates(p for p in model.hyper if p.name in {self.switch_name, *self.param_names}):
            flip = pair[0].name == self.switch_name
            proposals += [FlipProposal(Block([pair], model.params), np.ones(1))] if flip else propose([pair])
        return Updates(proposals=proposals)

    def products(self, posterior: PosteriorSample, products: Products) -> None:
        """Under ``lines/<signal>/``: the ``frequencies`` in Hz, and each one's ``probability`` of a line."""
        switches = np.array([state.values[self.switch_name] for state in posterior.states])
        labels = np.asarray(posterior.model.processes.named(self.target).labels())
        products.arrays[f"lines/{self.target}/frequencies"] = labels[::2]
        products.arrays[f"lines/{self.target}/probability"] = np.mean(switches > 0, axis=0)

    def variances(self, values: Values) -> Array:
        """What the lines add to each coefficient's variance, in s^2."""
        return np.repeat(values[self.switch_name] > 0, 2) * 100.0 ** value_of(self.height, values)


def _switch_density(value: Array, fraction: float) -> Array:
    return np.where(value > 0, fraction, 1 - fraction) * (np.abs(value) < 1) * (0 <= fraction <= 1)


def _switch_draws(fraction: float, size: int) -> Array:
    return np.random.random(size) * np.where(np.random.random(size) < fraction, 1, -1)
