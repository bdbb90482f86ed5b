"""A background that is correlated between pulsars, and made-up arrays that hold one."""

from collections.abc import Callable, Sequence

import erfa
import numpy as np
from enterprise import constants
from enterprise.signals import utils

from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.errors import InputError, require_whole
from enterprise_gamma.simulation.mock import Mock
from enterprise_gamma.simulation.options import START, Seed, generator
from enterprise_gamma.simulation.pars import made_up_par
from enterprise_gamma.simulation.photons import photon_pulsar
from enterprise_gamma.simulation.radio import radio_pulsar
from enterprise_gamma.simulation.red import Curve, Spectrum
from enterprise_gamma.types import Array, Pulsar, Table

Correlation = str | Callable[[Array, Array], float]
ORFS = {
    "hd": utils.hd_orf,
    "monopole": lambda first, second: 1.0,
    "dipole": np.dot,
    "crn": lambda first, second: float(np.array_equal(first, second)),
}


def background(
    pulsars: Sequence[Pulsar], spectrum: Spectrum, seed: Seed, orf: Correlation = "hd"
) -> list[Curve]:
    """One delay for each of the enterprise ``pulsars``, to give to a simulator as ``spin``.

    ``orf`` is "hd" (Hellings-Downs), "monopole", "dipole", "crn" (none), or a function of two unit vectors.
    """
    toas = np.concatenate([psr.toas for psr in pulsars])
    return spectrum.draw_correlated(toas, _root([psr.pos for psr in pulsars], orf), seed)


def pulsar_array(
    seed: Seed,
    *,
    radio: int = 0,
    gamma: int = 0,
    common: Spectrum | None = None,
    orf: Correlation = "hd",
    years: float = 10.0,
    radio_options: Table | None = None,
    gamma_options: Table | None = None,
) -> list[Mock]:
    """Made-up ``radio`` and then ``gamma``-ray pulsars, spread over the sky, with the background ``common``.

    The options go to `radio_pulsar` and `photon_pulsar`. A spectrum among them is drawn anew for each pulsar.
    """
    require_whole(0, radio=radio, gamma=gamma)
    require_whole(1, **{"The number of pulsars": radio + gamma})
    rng = generator(seed)
    ra, dec = rng.uniform(0, 2 * np.pi, radio + gamma), np.arcsin(rng.uniform(-1, 1, radio + gamma))
    ends, root = START * DAY + np.array([0, years * constants.yr]), _root(erfa.s2c(ra, dec), orf)
    curves = [] if common is None else common.draw_correlated(ends, root, rng)
    mocks = []
    for index, position in enumerate(zip(np.degrees(ra), np.degrees(dec), strict=True)):
        options: Table = dict((radio_options if index < radio else gamma_options) or {}, years=years)
        own = options.pop("spin", None) or []
        options["spin"] = [
            *(own if isinstance(own, list | tuple) else [own]),
            *curves[index : index + 1],
        ] or None
        if index < radio:
            mocks.append(radio_pulsar(rng, position=position, **options))
        else:
            par = made_up_par(position=position, years=years, binary=options.pop("binary", False))
            mocks.append(photon_pulsar(rng, par=par, **options))
    return mocks


def _root(positions: Array | list[Array], orf: Correlation) -> Array:
    """The symmetric root of the correlation matrix, which may be singular."""
    if not callable(orf) and orf not in ORFS:
        raise InputError(
            f"orf must be one of {', '.join(ORFS)}, or a function of two unit vectors, not {orf!r}."
        )
    function = orf if callable(orf) else ORFS[orf]
    matrix = np.array([[function(first, second) for second in positions] for first in positions], float)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix))
    if not np.allclose(matrix, matrix.T) or values.min() < -1e-9 * values.max():
        raise InputError("These correlations are not a covariance matrix: check orf and the positions.")
    return vectors * np.sqrt(values.clip(0)) @ vectors.T
