"""What our signals share: the guard against Gaussian likelihoods, and parameters with no prior to draw from."""

from collections.abc import Callable
from typing import Any, NoReturn

from enterprise.signals import parameter, signal_base

from enterprise_gamma.errors import ModelError

Values = dict[str, Any]
"""Parameter values by name, as enterprise passes them: floats, and arrays for vector parameters."""


class DensitySignal(signal_base.Signal):
    """A signal that replaces the Gaussian density of some rows. Stock likelihoods cannot evaluate it."""

    signal_type = "white noise"
    signal_id: str

    def __init__(self, psr: Any) -> None:
        super().__init__(psr)
        self.psr = psr
        self.name = f"{psr.name}_{self.signal_id}"
        self._params: dict[str, Any] = {}

    @property
    def ndiag_params(self) -> list[str]:
        return [param.name for param in self.params]

    def get_ndiag(self, params: Values) -> NoReturn:
        raise ModelError(
            f"{self.name} is not Gaussian, so enterprise's own likelihood and statistics cannot use it: "
            "build the PTA with eg.PTA, or compress the pulsar with eg.compress for use in an array."
        )

    get_logsignalprior = get_ndiag


class LocalParameter(parameter.Parameter):
    """A parameter that must start near the solution, as a draw from its prior would lose the pulse.

    ``log_density(value, params)`` may read other parameters from ``params``.
    """

    def __init__(
        self, name: str, prior: str, log_density: Callable[[Any, Values], float], size: int | None = None
    ) -> None:
        self.name, self.type, self._size = name, prior.lower(), size
        self._description, self.log_density = prior, log_density

    @property
    def params(self) -> list[Any]:
        return [self]

    def get_logpdf(self, value: Any = None, **kwargs: Any) -> float:
        params = kwargs.get("params", {})
        return self.log_density(params[self.name] if value is None else value, params)

    def sample(self, **kwargs: Any) -> NoReturn:
        raise ModelError(f"{self.name} cannot start from a draw of its prior: use eg.initial_point(pta).")

    def get_ppf(self, value: Any = None, **kwargs: Any) -> NoReturn:
        raise ModelError(f"{self.name} has no prior transform: sample this model with eg.sample.")

    def __repr__(self) -> str:
        return f"{self.name}:{self._description}" + ("" if self._size is None else f"[{self._size}]")
