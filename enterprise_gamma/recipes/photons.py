"""The model that ``enterprise-gamma fit`` builds from its flags and from shoogle's hyperparameter lines."""

import math
import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from enterprise import constants
from enterprise.signals import gp_priors, gp_signals, parameter, selections, utils, white_signals

from enterprise_gamma import notices
from enterprise_gamma.data.events.templates import Template
from enterprise_gamma.data.priors import Hyper, Priors, noise_lines, read_priors
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.data.timing.series import FourierSeries
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.model.orbit import orbital_noise_block
from enterprise_gamma.model.spectra import smooth_broken_powerlaw
from enterprise_gamma.model.timing import TimingModel
from enterprise_gamma.photons.density import PhotonProfile
from enterprise_gamma.types import Array, PathLike, Table

_COMPONENTS = 30
_BACKGROUND_INDEX = 13 / 3
_LOG10_YEAR = math.log10(constants.yr)

Lines = dict[str, Hyper]
"""One process's lines by key: AMP, GAM, FC and KAPPA."""


@dataclass(frozen=True)
class NoiseOptions:
    """Each process is None (absent), True (on the par file's frequencies, or 30) or a number of frequencies."""

    red_noise: int | None = None
    gwb_limit: int | None = None
    opv: int | None = None
    dm_noise: int | None = None
    years: float | None = None
    """The period of the lowest frequency. By default that of the par file's wave terms, or the data's span."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 0 < value < math.inf:
                flag = "tspan" if name == "years" else name.replace("_", "-")
                raise InputError(f"--{flag} must be positive, not {value}.")


def photon_model(
    psr: GammaPulsar,
    template: PathLike | Template | None,
    priors: PathLike | None,
    noise: NoiseOptions,
    energy_dependent: bool,
) -> type:
    """Timing, profile, noise, and white noise by backend for any radio TOAs.

    Hyperparameter lines define a process with or without its flag, which then only sets its frequencies.
    """
    given = Priors({}, {}) if priors is None else read_priors(priors)
    processes = _processes(psr, given.noise, priors)
    parts = [TimingModel(given.timing), PhotonProfile(template, energy_dependent)]
    spin = {name: lines for name, lines in processes.items() if name.startswith("TN")}
    orbit = {name: lines for name, lines in processes.items() if name not in spin}
    if noise.years and not (processes or noise.red_noise or noise.gwb_limit or noise.opv or noise.dm_noise):
        notices.warn(
            "--tspan has no effect, as the model has no noise process: add one, such as --red-noise."
        )
    parts += _spin_noise(psr, spin, noise) + _orbital_noise(psr, orbit, noise) + _radio_noise(psr, noise)
    return reduce(operator.add, parts)


def _processes(psr: GammaPulsar, from_priors: dict[str, Hyper], priors: PathLike | None) -> dict[str, Lines]:
    """The lines of each process, those of the priors file taking the place of the par file's."""
    from_par = noise_lines("\n".join(psr.par.extra_lines), str(psr.par.source))
    differing = [name for name, line in from_priors.items() if from_par.get(name, line) != line]
    if differing:
        notices.notify(f"{', '.join(differing)}: the lines of {priors} are used, in place of the par file's.")
    processes: dict[str, Lines] = {}
    for name, line in sorted((from_par | from_priors).items()):
        process, _, key = name.partition("_RED")
        processes.setdefault(process, {})[key] = line
    for process, lines in processes.items():
        for key in sorted({"AMP", "GAM"} - set(lines)):
            raise InputError(
                f"{priors or psr.par.source}: {process}_RED{key} is missing. Add '{process}_RED{key} value flag', "
                f"or take out the other {process}_ lines."
            )
    return processes


def _spin_noise(psr: GammaPulsar, processes: dict[str, Lines], noise: NoiseOptions) -> list[type]:
    if noise.gwb_limit:
        for name in [name for name, lines in processes.items() if _is_background(lines)]:
            notices.notify(f"The {name}_RED lines describe a background, so --gwb-limit takes their place.")
            del processes[name]
    if not (processes or noise.red_noise or noise.gwb_limit):
        return []
    span, count = _frequencies(psr, psr.spin_series, noise.years, "spin noise")
    spectra = {
        f"red_noise{name[2:]}": _spectrum(name, lines, (-20, -10), span) for name, lines in processes.items()
    }
    if noise.red_noise and not spectra:
        # Up to the timing noise of young pulsars, which enterprise's usual limit of -11 would cut off.
        spectra["red_noise"] = gp_priors.powerlaw(
            log10_A=parameter.Uniform(-20, -7), gamma=parameter.Uniform(1, 7)
        )
    signals = [
        gp_signals.FourierBasisGP(spectrum, components=_count(noise.red_noise, count), Tspan=span, name=name)
        for name, spectrum in spectra.items()
    ]
    if noise.gwb_limit:
        spectrum = gp_priors.powerlaw(
            log10_A=parameter.LinearExp(-20, -10)("gw_log10_A"), gamma=_BACKGROUND_INDEX
        )
        signals.append(
            gp_signals.FourierBasisGP(
                spectrum, components=_count(noise.gwb_limit, count), Tspan=span, name="gw"
            )
        )
    return signals


def _orbital_noise(psr: GammaPulsar, processes: dict[str, Lines], noise: NoiseOptions) -> list[type]:
    if not (processes or noise.opv):
        return []
    span, count = _frequencies(psr, psr.orbit_series, noise.years, "orbital noise")
    spectra: dict[str, type | None] = {
        name.lower(): _spectrum(name, lines, (-15, -5), span) for name, lines in processes.items()
    }
    return [
        orbital_noise_block(_count(noise.opv, count), span, spectrum, name)
        for name, spectrum in (spectra or {"opv": None}).items()
    ]


def _radio_noise(psr: GammaPulsar, noise: NoiseOptions) -> list[type]:
    if psr.is_photon.all():
        if noise.dm_noise:
            raise ModelError("--dm-noise acts on radio TOAs: give them with --tim.")
        return []
    backends, level = selections.Selection(_radio_backends), parameter.Uniform(-8.5, -5)
    signals = [
        white_signals.MeasurementNoise(
            efac=parameter.Uniform(0.01, 10), log10_t2equad=level, selection=backends
        ),
        white_signals.EcorrKernelNoise(log10_ecorr=level, selection=backends, method="sherman-morrison"),
    ]
    if noise.dm_noise:
        span = noise.years * constants.yr if noise.years else float(np.ptp(psr.toas[~psr.is_photon]))
        spectrum = gp_priors.powerlaw(log10_A=parameter.Uniform(-20, -11), gamma=parameter.Uniform(0, 7))
        basis = utils.createfourierdesignmatrix_dm(nmodes=_count(noise.dm_noise, _COMPONENTS), Tspan=span)
        signals.append(gp_signals.BasisGP(spectrum, basis, name="dm_gp"))
    return signals


def _radio_backends(backend_flags: Array, is_photon: Array) -> dict[str, Array]:
    return {name: (backend_flags == name) & ~is_photon for name in np.unique(backend_flags[~is_photon])}


def _frequencies(
    psr: GammaPulsar, terms: FourierSeries | None, years: float | None, what: str
) -> tuple[float, int]:
    """The period in seconds of the lowest frequency, and the number of frequencies unless a flag gives one."""
    if terms is None or years:
        return years * constants.yr if years else float(np.ptp(psr.toas)), _COMPONENTS
    span, count = 1 / float(terms.frequencies.min()), len(terms.frequencies)
    notices.notify(
        f"The {what} follows the par file's wave terms: harmonics of 1 / ({span / constants.yr:.4g} yr), {count} "
        "of them unless its flag gives a number."
    )
    if span < 0.99 * np.ptp(psr.toas):
        notices.warn(
            f"That period is shorter than the data, so the {what} would repeat: give a longer one with --tspan."
        )
    return span, count


def _count(flag: int | None, default: int) -> int:
    return default if flag is None or flag is True else flag


def _is_background(lines: Lines) -> bool:
    return not lines["GAM"].flag and abs(lines["GAM"].value - _BACKGROUND_INDEX) < 0.01


def _spectrum(process: str, lines: Lines, amplitudes: tuple[float, float], span: float) -> type:
    """With shoogle's bounds. Its FC is in 1/yr, and ours in Hz; with no FC the power law is unbroken."""
    lowest = math.log10(constants.yr / span)
    forms = {
        "AMP": ("log10_A", amplitudes, 0.0),
        "GAM": ("gamma", (1, 10), 0.0),
        "FC": ("log10_fc", (lowest - 1, lowest + 2), -_LOG10_YEAR),
        "KAPPA": ("log10_kappa", (-20, -9), 0.0),
    }
    arguments: Table = {"log10_fc": -math.inf}
    for key, line in lines.items():
        argument, bounds, shift = forms[key]
        low, high = line.bounds or bounds
        if line.flag and not low <= line.value <= high:
            raise InputError(
                f"{process}_RED{key} is {line.value:g}, outside its bounds of {low:.3g} to {high:.3g}: write two "
                "wider bounds after its flag."
            )
        kind = parameter.LinearExp if line.flag == 2 else parameter.Uniform
        arguments[argument] = (
            kind(low + shift, high + shift) if line.flag else parameter.Constant(line.value + shift)
        )
    return smooth_broken_powerlaw(**arguments)
