"""The model that ``enterprise-gamma noise`` builds from its flags and from a noise dictionary."""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from enterprise.signals import (
    deterministic_signals,
    gp_bases,
    gp_priors,
    gp_signals,
    parameter,
    selections,
    white_signals,
)
from enterprise_extensions.chromatic import chrom_exp_decay

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError
from enterprise_gamma.hermite.density import HermiteNoise
from enterprise_gamma.hermite.signal import ALPHA
from enterprise_gamma.model.timing import TimingModel
from enterprise_gamma.outliers.density import FRACTION, OutlierMixture
from enterprise_gamma.outliers.lines import SpectralLines
from enterprise_gamma.types import Parameter, Pulsar, SignalCollection

_WHITE = ("_efac", "_log10_t2equad", "_log10_tnequad", "_log10_ecorr")


@dataclass(frozen=True)
class RadioOptions:
    """The flags of the command. Each ``_noise`` counts frequencies. ``held`` values are constants.

    ``dips`` are exponential ones, each with the first and last MJD of its start, and its chromatic index.
    """

    white: str = "gaussian"
    equad: str = "t2"
    ecorr: bool = True
    red_noise: int = 30
    dm_noise: int = 0
    dm_units: str = ""
    chromatic_noise: int = 0
    chromatic_index: float = 4.0
    dips: Sequence[Sequence[float]] = ()
    lines: bool = False
    outlier_kind: str = "uniform"
    period: float | None = None
    orders: tuple[int, ...] = (2, 3, 4)
    scope: str = "total"
    by_backend: bool = False
    held: Mapping[str, float] = field(default_factory=dict)


def radio_model(psr: Pulsar, options: RadioOptions) -> SignalCollection:
    """The signals of one pulsar: timing, white noise by backend, power-law noise, and the chosen density."""
    if min(options.red_noise, options.dm_noise, options.chromatic_noise) < 0:
        raise InputError("--red-noise, --dm-noise and --chromatic-noise count frequencies: give 0 or more.")

    def prior(free: type) -> type:
        class Chosen(free):
            def __new__(cls, name: str) -> Parameter:  # type: ignore[misc]
                return (parameter.Constant(options.held[name]) if name in options.held else free)(name)

        return Chosen

    parts = _white_noise(options, prior) + _processes(psr, options, prior) + _density(options, prior)
    signals = reduce(operator.add, parts, TimingModel())(psr)
    if options.held:
        _report(psr.name, options, {p.name for signal in signals._signals for p in signal._params.values()})
    return signals


def values_to_hold(entries: Mapping[str, float], everything: bool, white: str) -> dict[str, float]:
    """A noise dictionary's white noise, or all of it. Hermite coefficients go with the white noise."""
    if white != "hermite" and any(name.rpartition("_alpha_")[0].endswith("hermite") for name in entries):
        notices.warn(
            "The noise dictionary is from a Hermite fit, whose EFAC and EQUAD do not suit a Gaussian."
        )
    held = {k: v for k, v in entries.items() if everything or k.endswith(_WHITE) or "_hermite_alpha_" in k}
    if not held:
        raise InputError("The noise dictionary has no white-noise values: add --hold all to hold its others.")
    return held


def equad_kind(held: Mapping[str, float], asked: str | None) -> str:
    """ "t2" or "tn": the convention of these values, or else the one asked for."""
    kinds = {kind for kind in ("t2", "tn") if any(name.endswith(f"_log10_{kind}equad") for name in held)}
    if len(kinds | {asked} - {None}) > 1:
        raise InputError(
            "The noise dictionary and --equad must agree on one of log10_t2equad and log10_tnequad."
        )
    return asked or next(iter(kinds), "t2")


def _white_noise(options: RadioOptions, prior: Callable[[type], type]) -> list[type]:
    backends, level = selections.Selection(selections.by_backend), prior(parameter.Uniform(-9, -4))
    efac, inside = prior(parameter.Uniform(0.01, 10)), level if options.equad == "t2" else None
    signals = [white_signals.MeasurementNoise(efac, inside, selection=backends)]
    if options.equad == "tn":
        signals.append(white_signals.TNEquadNoise(level, selection=backends))
    if options.ecorr:
        signals.append(white_signals.EcorrKernelNoise(level, selection=backends, method="sherman-morrison"))
    return signals


def _processes(psr: Pulsar, options: RadioOptions, prior: Callable[[type], type]) -> list[type]:
    span, signals = float(np.ptp(psr.toas)), []
    spectrum = gp_priors.powerlaw(
        log10_A=prior(parameter.Uniform(-20, -10)), gamma=prior(parameter.Uniform(0, 7))
    )
    if options.red_noise:
        signals.append(gp_signals.FourierBasisGP(spectrum, components=options.red_noise, Tspan=span))
    if options.dm_noise:
        if not options.dm_units and f"{psr.name}_dm_gp_log10_A" in options.held:
            notices.warn(
                "The DM amplitude is held in enterprise's units, as a delay at 1400 MHz. If the dictionary is from "
                'TempoNest or the EPTA, whose units differ, set dm_units = "temponest" (--dm-units temponest).'
            )
        temponest = options.dm_units == "temponest"
        basis = (
            gp_bases.createfourierdesignmatrix_dm_tn if temponest else gp_bases.createfourierdesignmatrix_dm
        )
        signals.append(gp_signals.BasisGP(spectrum, basis(nmodes=options.dm_noise, Tspan=span), name="dm_gp"))
    if options.chromatic_noise:
        index = float(options.chromatic_index)
        basis = gp_bases.createfourierdesignmatrix_chromatic(
            nmodes=options.chromatic_noise, Tspan=span, idx=index
        )
        epta = [match[1] for name in options.held if (match := re.search(r"_cn_([\d.]+)_gp_", name))]
        if epta and epta[0] != str(index):
            raise InputError(
                f"The noise dictionary's chromatic index is {epta[0]}, not {index}: give that one."
            )
        signals.append(gp_signals.BasisGP(spectrum, basis, name=f"cn_{index}_gp" if epta else "chrom_gp"))
    for first, last, index in options.dips:
        if not first < last:
            raise InputError(
                f"A dip needs its first MJD, a later last one, and its index, not {first}, {last}."
            )
        bounds = {"t0": (first, last), "log10_Amp": (-10, -2), "log10_tau": (0, 2.5)}
        dip = chrom_exp_decay(
            idx=index, **{key: prior(parameter.Uniform(*own)) for key, own in bounds.items()}
        )
        signals.append(
            deterministic_signals.Deterministic(dip, name=f"expd-{float(index)}_{first:g}_{last:g}")
        )
    return signals + [SpectralLines()] * options.lines


def _density(options: RadioOptions, prior: Callable[[type], type]) -> list[type]:
    if options.white == "outliers":
        return [OutlierMixture(options.outlier_kind, options.period, prior(FRACTION))]
    selection = selections.Selection(selections.by_backend) if options.by_backend else None
    return [HermiteNoise(options.orders, options.scope, selection, prior(ALPHA))] * (
        options.white == "hermite"
    )


def _report(pulsar: str, options: RadioOptions, names: set[str]) -> None:
    if not names & set(options.held):
        example = min(name for name in names if name.endswith("_efac"))
        raise InputError(
            f"The noise dictionary names nothing in the model of {pulsar}: it needs names like {example}."
        )
    if unused := sorted(set(options.held) - names):
        notices.warn(
            f"The model has no place for these entries of the noise dictionary: {', '.join(unused)}."
        )
    if free := sorted(name for name in names - set(options.held) if name.endswith(_WHITE)):
        notices.notify(f"These are not in the noise dictionary, so they are sampled: {', '.join(free)}.")
