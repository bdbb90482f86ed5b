"""Faults of enterprise_extensions that stop its ``setup_sampler`` and ``HyperModel``.

- Its prior jumps call ``float()`` on an array of one element, which NumPy no longer allows.
- ``draw_from_gw_rho_prior`` is added for any free spectrum, but fails unless one is named "gw".
- Of its two jumps for a continuous wave, one does not exist, and the other looks for "log10_h" with no "cw_".
- Nothing writes the ``model_params.json`` that la_forge's ``HyperModelCore`` reads.
- ``HyperModel`` compares likelihoods that may lack different constants, as those of compressed pulsars do.
"""

from __future__ import annotations

import functools
import inspect
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from enterprise_gamma.compat.hooks import after_import, redirect
from enterprise_gamma.errors import ModelError
from enterprise_gamma.files import write_text
from enterprise_gamma.types import Array, EnterprisePTA

if TYPE_CHECKING:
    from enterprise_extensions.hypermodel import HyperModel
    from enterprise_extensions.sampler import JumpProposal
    from PTMCMCSampler.PTMCMCSampler import PTSampler


@functools.cache
def install() -> None:
    """Mend enterprise_extensions' samplers, whenever they are imported."""
    after_import("enterprise_extensions.sampler", _mend_jumps)
    after_import("enterprise_extensions.hypermodel", _mend_hypermodel)
    after_import("enterprise_extensions.hypermodel", _guard_hypermodel)


def _require_same_compressions(ptas: Iterable[EnterprisePTA]) -> None:
    """Refuse to compare models unless they hold the same compressed pulsars, or none."""
    held = [
        {
            (own.psrname, own.compression)
            for model in models
            for own in model._signals
            if hasattr(own, "compression")
        }
        for models in (getattr(pta, "_signalcollections", []) for pta in ptas)
    ]
    if odd := {name for own in held for other in held for name, _ in own - other}:
        raise ModelError(
            f"The models do not share one compression of {', '.join(sorted(odd))}. Compression drops a constant "
            "from the likelihood, so their odds would be wrong: build every model from the same compressed pulsars, "
            "and compare noise models in the time domain."
        )


def _mend_jumps(sampler: ModuleType) -> None:
    if _fails(sampler, "draw_from_prior", TypeError):
        for jump in filter(inspect.isfunction, vars(sampler.JumpProposal).values()):
            redirect(jump, "float", _only_element)
    if _fails(sampler, "draw_from_gw_rho_prior", IndexError):
        sampler.JumpProposal.draw_from_gw_rho_prior = _for_any_spectrum(
            sampler.JumpProposal.draw_from_gw_rho_prior
        )
    if not hasattr(sampler.JumpProposal, "draw_from_cw_distribution"):
        code = sampler.setup_sampler.__code__
        names = ("draw_from_cw_prior" if own == "draw_from_cw_distribution" else own for own in code.co_names)
        sampler.setup_sampler.__code__ = code.replace(co_names=tuple(names))
    if _fails(sampler, "draw_from_cw_log_uniform_distribution", ValueError, "cw_log10_h"):
        jump = sampler.JumpProposal.draw_from_cw_log_uniform_distribution
        sampler.JumpProposal.draw_from_cw_log_uniform_distribution = _for_the_stock_name(jump)


def _for_the_stock_name(stock: Callable[..., tuple[Array, float]]) -> Callable[..., tuple[Array, float]]:
    @functools.wraps(stock)
    def jump(self: JumpProposal, x: Array, iter: int, beta: float) -> tuple[Array, float]:
        if "log10_h" in self.pnames:
            return stock(self, x, iter, beta)
        q, place = x.copy(), self.pnames.index("cw_log10_h")
        q[place] = np.random.uniform(-18, -11)
        return q, 0.0 if -18 <= x[place] <= -11 else -np.inf

    return jump


def _only_element(value: float | Array) -> float:
    return float(np.asarray(value).item())


def _fails(sampler: ModuleType, jump: str, error: type[Exception], name: str = "probe_log10_rho") -> bool:
    """Whether a jump raises on a model whose one parameter has this name."""
    from enterprise.signals.parameter import Uniform

    rho = Uniform(-9, -4)(name)
    pta = SimpleNamespace(params=[rho], param_names=[rho.name], pulsars=["probe"])
    try:
        getattr(sampler.JumpProposal(pta, snames={}), jump)(np.array([-5.0]), 0, 1.0)
    except error:
        return True
    return False


def _for_any_spectrum(stock: Callable[..., tuple[Array, float]]) -> Callable[..., tuple[Array, float]]:
    @functools.wraps(stock)
    def jump(self: JumpProposal, x: Array, iter: int, beta: float) -> tuple[Array, float]:
        if any("gw" in name and "rho" in name for name in self.plist):
            return stock(self, x, iter, beta)
        return self.draw_from_par_prior("log10_rho")(x, iter, beta)

    return jump


def _guard_hypermodel(hypermodel: ModuleType) -> None:
    stock = hypermodel.HyperModel.__init__

    @functools.wraps(stock)
    def __init__(self: HyperModel, *args: object, **kwargs: object) -> None:
        stock(self, *args, **kwargs)
        _require_same_compressions(self.models.values())

    hypermodel.HyperModel.__init__ = __init__


def _mend_hypermodel(hypermodel: ModuleType) -> None:
    stock = hypermodel.HyperModel.setup_sampler

    @functools.wraps(stock)
    def setup_sampler(self: HyperModel, *args: object, **kwargs: object) -> PTSampler:
        sampler = stock(self, *args, **kwargs)
        path = Path(sampler.outDir) / "model_params.json"
        text = json.dumps({str(index): pta.param_names for index, pta in self.models.items()})
        if not path.exists() or "".join(path.read_text().split()) != "".join(text.split()):
            write_text(path, text)
        return sampler

    hypermodel.HyperModel.setup_sampler = setup_sampler
