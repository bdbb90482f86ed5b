"""Slips in a model that enterprise lets pass: they would end in an obscure error, or in a wrong number."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from numbers import Integral, Real

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.limits import FREQUENCIES, check_size
from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.kinds import SignalKinds, radio_index
from enterprise_gamma.types import Function, Parameter, Pulsar, Signal, SignalCollection

_SPANS = 100
"""A Tspan that differs from the data's span by this factor is in the wrong unit."""


def check_collections(given: SignalCollection | Sequence[SignalCollection]) -> None:
    """Refuse what is not a list of pulsars' models, and any basis too large to build."""
    for own in given if isinstance(given, Sequence) else [given]:
        if not hasattr(own, "_signals"):
            kind = own.__name__ if isinstance(own, type) else type(own).__name__
            raise ModelError(
                f"eg.PTA needs a list with a sum of signals for each pulsar, applied to that pulsar, not a {kind}: "
                "write eg.PTA([(timing + noise)(psr)])."
            )
        check_bases(own, least=0)


def check_bases(collection: SignalCollection, least: int = 1) -> None:
    """Check the frequencies that each stock basis asks for, before it is built."""
    for signal in collection._signals:
        for basis in _bases(signal):
            asked = basis._defaults
            count = asked.get("nmodes") if asked.get("modes") is None else np.size(asked["modes"])
            if count is None and isinstance(asked.get("nnodes"), Integral):
                count = max(asked["nnodes"] // 2, 1)
            if count is None:
                continue
            if not (isinstance(count, Integral) and int(count) >= least):
                raise ModelError(
                    f"{signal.name} needs a whole number of components from 1 up, not {count!r}."
                )
            FREQUENCIES.check(int(count), signal.name)
            check_size(len(collection._residuals), 2 * int(count))


def check_model(kinds: SignalKinds) -> None:
    """Refuse data and priors that cannot be sampled, and warn of those that can hardly be meant."""
    _check_data(kinds.psr)
    for param in {p.name: p for signal in kinds.every for p in signal._params.values()}.values():
        _check_values(param)
    for signal in kinds.processes:
        for span in {basis._defaults.get("Tspan") for basis in _bases(signal)} - {None}:
            _check_span(signal.name, span, float(np.ptp(kinds.psr.toas)))
    copies = Counter((own.name, *sorted(p.name for p in own._params.values())) for own in kinds.processes)
    for (name, *params), count in copies.items():
        if count > 1 and params:
            notices.warn(
                f"The model has {name} {count} times, with the same parameters, so its power counts {count} times. "
                "Keep one, or give each its own name=."
            )


def _bases(signal: Signal) -> Iterator[Function]:
    bases = getattr(signal, "_bases", {})
    return (
        own for own in (bases.values() if isinstance(bases, dict) else [bases]) if hasattr(own, "_defaults")
    )


def _check_data(psr: Pulsar) -> None:
    radio = radio_index(psr)
    sound = {name: np.isfinite(getattr(psr, name)) for name in ("toas", "residuals")}
    sound["Mmat"] = np.isfinite(psr.Mmat).all(axis=1)
    sound["toaerrs"] = ~np.isin(np.arange(len(psr.toas)), radio) | (np.asarray(psr.toaerrs) >= 0)
    for name, rows in sound.items():
        if not rows.all():
            fault = "negative or NaN" if name == "toaerrs" else "not finite"
            raise ModelError(
                f"{psr.name}: {name} is {fault} in {np.sum(~rows)} row(s), the first being row {rows.argmin()}. "
                "Mend those TOAs, or take them out."
            )


def _check_values(param: Parameter) -> None:
    """Of a constant, or of a prior with fixed bounds."""
    fixed = getattr(getattr(param, "prior", None), "_defaults", {})
    given = [fixed.get("pmin"), fixed.get("pmax")] if fixed else [getattr(param, "value", None)]
    numbers = [float(value) for value in given if isinstance(value, Real)]
    if len(numbers) < len(given):
        return
    if not fixed and math.isnan(numbers[0]):
        raise ModelError(f"{param.name} is NaN: give it a number.")
    if fixed and not (numbers[0] < numbers[1] and ("mu" in fixed or math.isfinite(numbers[1] - numbers[0]))):
        raise ModelError(
            f"The prior of {param.name} runs from {numbers[0]:g} to {numbers[1]:g}: give two finite bounds, the "
            "lower first."
        )
    if "log10_" in param.name and numbers[0] >= 0 and 0 < numbers[-1] < 0.01:
        notices.warn(
            f"{param.name} is a logarithm, so its {numbers[-1]:g} stands for about 1. Write "
            f"{math.log10(numbers[-1]):.3g} if you mean {numbers[-1]:g} itself."
        )


def _check_span(name: str, given: float, span: float) -> None:
    if not 0 < given < math.inf:
        raise ModelError(f"{name} needs a positive Tspan in seconds, not {given:g}.")
    if not span / _SPANS < given < span * _SPANS:
        notices.warn(
            f"{name} has a Tspan of {given:.3g} s, but the data span {span:.3g} s. Check the unit: Tspan is in "
            "seconds, and --tspan in years."
        )
