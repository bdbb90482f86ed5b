"""Radio pulsars with simulated residuals. No timing code is run, so they are quick."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import erfa
import numpy as np
from enterprise import constants
from enterprise.pulsar import FeatherPulsar

from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.limits import MOCK_ROWS
from enterprise_gamma.data.timing.par import format_par
from enterprise_gamma.errors import InputError, require_positive, require_whole
from enterprise_gamma.model.orbit import orbit_derivative
from enterprise_gamma.model.timing import timing_names
from enterprise_gamma.simulation import pars
from enterprise_gamma.simulation.mock import Mock
from enterprise_gamma.simulation.options import START, Seed, generator
from enterprise_gamma.simulation.red import Noise, realise
from enterprise_gamma.simulation.tim import tracking
from enterprise_gamma.simulation.white import White
from enterprise_gamma.types import Array, Pulsar

BACKENDS = {"L": 1400.0}


def radio_pulsar(
    seed: Seed,
    *,
    like: Pulsar | None = None,
    offsets: Mapping[str, float] | None = None,
    spin: Noise = None,
    orbit: Noise = None,
    dm: Noise = None,
    white: White | None = None,
    **design: Any,
) -> Mock:
    """Simulated residuals, on the TOAs of the enterprise pulsar ``like`` or on made-up ones.

    ``offsets`` (PINT's units) and ``orbit``, a shift of TASC, act through the design matrix. ``spin`` is a
    delay, and ``dm`` one at 1400 MHz. Each is a `Spectrum`, a function of ``toas``, or a list of those.

    A made-up pulsar takes ``epochs=100``, ``channels=1`` (TOAs an epoch), ``years=10``, ``error=1e-6`` (seconds;
    each TOA's lies within a factor of two), ``backends={"L": 1400.0}`` (names to MHz; they take turns),
    ``spin_frequency=300``, ``position`` ((ra, dec) in degrees), ``name`` and ``binary=False``.
    """
    rng, white, offsets = generator(seed), white or White(), dict(offsets or {})
    if like is not None and design:
        raise InputError(f"{', '.join(design)} describes a made-up pulsar: leave it out, or leave out like.")
    psr, par = made_up_radio(rng, **design) if like is None else _real(like)
    delay, shift, dispersion = (realise(noise, psr.toas, rng)(psr.toas) for noise in (spin, orbit, dm))
    dispersion *= (1400 / psr.freqs) ** 2
    residuals = psr.Mmat @ _offset_vector(psr, offsets) + delay + dispersion
    if orbit is not None:
        residuals += orbit_derivative(psr) * shift
    residuals += white.draw(psr.toas, psr.toaerrs, psr.backend_flags, rng)
    if white.outlier_fraction and not hasattr(psr, "spin_frequency"):
        raise InputError(f"Outliers spread over the pulse period: set spin_frequency (Hz) on {psr.name}.")
    residuals, outliers = white.spoil(residuals, 1 / getattr(psr, "spin_frequency", 1.0), rng)
    return Mock(with_residuals(psr, residuals), par, offsets, delay, shift, dispersion, outliers)


def with_residuals(like: Pulsar, residuals: Array) -> Pulsar:
    """A copy of a radio pulsar with other residuals, which owe nothing to its files or its wave terms."""
    psr: Any = copy.copy(like)
    if isinstance(psr, FeatherPulsar):
        psr.residuals = residuals
    else:
        psr._residuals = residuals[psr._iisort]
    if hasattr(psr, "checksums"):
        psr.checksums, psr._spin_wander, psr._orbit_wander = {}, None, None
    return psr


def made_up_radio(
    rng: np.random.Generator,
    epochs: int = 100,
    channels: int = 1,
    years: float = 10.0,
    error: float = 1e-6,
    backends: Mapping[str, float] = BACKENDS,
    spin_frequency: float = 300.0,
    position: tuple[float, float] = pars.POSITION,
    name: str | None = None,
    binary: bool = False,
) -> tuple[FeatherPulsar, str]:
    """A pulsar with no residuals yet, and its par file."""
    require_whole(2, epochs=epochs)
    require_whole(1, channels=channels, **{"The number of backends": len(backends)})
    MOCK_ROWS.check(epochs * channels, "epochs times channels")
    require_positive(error=error, **{f"The frequency of {key}": value for key, value in backends.items()})
    par = pars.made_up_par(name, position, spin_frequency, years, binary)
    psr = FeatherPulsar()
    psr.name, psr.spin_frequency = name or pars.made_up_name(position), float(spin_frequency)
    steps = np.arange(epochs) + np.pad(rng.uniform(-0.4, 0.4, epochs - 2), 1)
    psr.toas = np.repeat(START * DAY + steps / (epochs - 1) * years * constants.yr, channels)
    psr.stoas = psr._toas = psr.toas
    turn = np.repeat(np.arange(epochs) % len(backends), channels)
    band = 1 + 0.4 * ((np.arange(channels) + 0.5) / channels - 0.5)
    psr.freqs = np.array(list(backends.values()), float)[turn] * np.tile(band, epochs)
    psr.backend_flags = np.array(list(backends), str)[turn]
    psr.flags = dict.fromkeys(("f", "fe", "be"), psr.backend_flags) | {"pta": np.full(len(turn), "mock")}
    psr.toaerrs = error * 2 ** rng.uniform(-1, 1, len(turn))
    psr.telescope = np.full(len(turn), "coe")
    _place(psr, position)
    columns = _columns(psr, (psr.toas - pars.middle(years) * DAY), binary)
    psr.fitpars, psr.setpars, psr.Mmat = list(columns), [], np.column_stack(list(columns.values()))
    psr.sort_data()
    return psr, par


def _place(psr: FeatherPulsar, position: Sequence[float]) -> None:
    ra, dec = np.radians(position)
    psr.phi, psr.theta = float(ra), float(np.pi / 2 - dec)
    psr.pos = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    psr.pos_t = np.tile(psr.pos, (len(psr.toas), 1))
    psr.dm, psr.dmx, psr.pdist, psr._pdist = 10.0, None, (1.0, 0.2), (1.0, 0.2)
    psr.sunssb, psr.planetssb = np.zeros((len(psr.toas), 6)), np.full((len(psr.toas), 9, 6), np.nan)


def _columns(psr: FeatherPulsar, seconds: Array, binary: bool) -> dict[str, Array]:
    """The design matrix with PINT's signs and units, for a circular orbit."""
    earth = erfa.epv00(erfa.DJM0, psr.toas / DAY)[1]["p"] * constants.AU / constants.c
    east = np.cross([0, 0, 1], psr.pos)
    north = np.cross(psr.pos, east) / np.linalg.norm(east)
    columns = {
        "Offset": np.full(len(seconds), 1 / psr.spin_frequency),
        "RAJ": -earth @ east * np.radians(15),
        "DECJ": -earth @ north * np.radians(1),
        "F0": -seconds / psr.spin_frequency,
        "F1": -(seconds**2) / 2 / psr.spin_frequency,
    }
    if binary:
        period, axis = pars.ORBIT
        angle = 2 * np.pi * seconds / DAY / period
        epoch = -axis * np.cos(angle) * 2 * np.pi / period
        columns |= {"PB": epoch * angle / (2 * np.pi), "A1": np.sin(angle), "TASC": epoch}
    return columns


def _real(like: Pulsar) -> tuple[Pulsar, str | None]:
    if np.any(getattr(like, "is_photon", False)) or not hasattr(like, "toaerrs"):
        raise InputError("like must be an enterprise pulsar of radio TOAs: for photons use photon_pulsar.")
    return like, tracking(format_par(like.par)) if hasattr(like, "par") else None


def _offset_vector(psr: Pulsar, offsets: Mapping[str, float]) -> Array:
    names = timing_names(psr)
    if unknown := [name for name in offsets if name not in names]:
        raise InputError(
            f"{psr.name} has no column for {', '.join(unknown)}: choose among {', '.join(names)}."
        )
    return np.array([offsets.get(name, 0.0) for name in names])
