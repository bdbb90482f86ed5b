"""A pulsar reduced to a Gaussian in its Fourier coefficients (Valtolina & van Haasteren 2025)."""

import json
from collections.abc import Iterable
from functools import cached_property
from itertools import combinations
from typing import Any, NoReturn

import numpy as np
from enterprise.signals.gp_bases import createfourierdesignmatrix_red
from numpy.typing import ArrayLike

from enterprise_gamma.compat.siblings import ModelAware
from enterprise_gamma.data.limits import FREQUENCIES
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.fourier import checks, identity, storage
from enterprise_gamma.fourier.correction import MINOR_SHARE, Correction
from enterprise_gamma.fourier.delays.nodes import Delays
from enterprise_gamma.notices import notify, warn
from enterprise_gamma.types import Array, PathLike, SignalCollection, Table

_INTEGRATED_OUT = ("toaerrs", "freqs", "Mmat", "stoas", "dm", "dmx", "sunssb", "telescope")
_OF_DELAYS = ("pdist", "planetssb", "pos_t")


class FourierPulsar(ModelAware):
    """All that one pulsar's data say about a red signal: ln L(a) = h'a - a'Ka / 2 + const.

    ``a`` holds the sine and cosine amplitudes (s) at k / Tspan for k = 1..n, in enterprise's order.
    To stock signals this is a pulsar with 2n + 1 evenly spaced pseudo-TOAs; see ``FourierData``.
    With ``delays``, its ``toas`` are their times, and it has ``pdist``, ``pos_t`` and ``planetssb`` too.

    :param pos: equatorial unit vector
    :param Tspan: period of the lowest frequency (s)
    :param K: (2n, 2n), symmetric and positive semi-definite (1/s^2)
    :param h: (2n,) (1/s)
    :param start: time of the first datum (MJD * 86400), where the pseudo-TOAs begin
    :param K_error: Monte Carlo standard errors of K, and ``h_error`` of h; zero when exact
    :param correction: what the Gaussian misses of faint photons' likelihood
    :param delays: the likelihood of any smooth achromatic delay, which then takes the place of K and h in a model
    :param fingerprints: a sketch of the observations that went in, to catch their being used twice
    :param provenance: how it was made, as values that JSON can hold
    """

    def __init__(
        self,
        name: str,
        pos: Array,
        Tspan: float,
        K: Array,
        h: Array,
        *,
        start: float = 0.0,
        K_error: Array | None = None,
        h_error: Array | None = None,
        fingerprints: Iterable[str] = (),
        provenance: Table | None = None,
        correction: Correction | None = None,
        delays: Delays | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.isprintable() or len(name.split()) != 1:
            raise InputError(f"a pulsar's name must be one word, not {name!r}")
        size = np.size(h)
        if size == 0 or size % 2:
            raise InputError(
                f"h of {name} must hold a sine and a cosine for each frequency, not {size} values"
            )
        FREQUENCIES.check(size // 2, name)
        self.name = name
        self.pos = _numbers("pos", pos, (3,))
        self.Tspan = float(_numbers("Tspan", Tspan, ()))
        self.start = float(_numbers("start", start, ()))
        self.h = _numbers("h", h, (size,))
        self.K = _precision(_numbers("K", K, (size, size)))
        self.K_error = _numbers("K_error", 0 * self.K if K_error is None else K_error, (size, size))
        self.h_error = _numbers("h_error", 0 * self.h if h_error is None else h_error, (size,))
        self.fingerprints = tuple(str(mark) for mark in fingerprints)
        self.correction, self.delays = correction, delays
        self.provenance = _plain(provenance or {})
        if self.Tspan <= 0:
            raise InputError(f"Tspan of {name} must be a positive number of seconds, not {Tspan}")
        if abs(np.linalg.norm(self.pos) - 1) > 1e-6:
            raise InputError(f"pos of {name} must be a unit vector")
        self.theta = float(np.arccos(np.clip(self.pos[2], -1, 1)))
        self.phi = float(np.arctan2(self.pos[1], self.pos[0]) % (2 * np.pi))
        self.toas = delays.times if delays else self.start + self.Tspan * np.arange(size + 1) / (size + 1)
        self.backend_flags = np.full(self.toas.size, "compressed")
        self.flags = _Flags(pta=self.backend_flags)

    # There is no `components`: enterprise would pass it to every spectrum with an argument of that name.
    @property
    def frequencies(self) -> Array:
        """The frequencies held (Hz)."""
        return np.arange(1, self.h.size // 2 + 1) / self.Tspan

    @cached_property
    def basis(self) -> Array:
        """The Fourier basis G at the pseudo-TOAs. Without ``delays``, its columns are orthogonal."""
        return createfourierdesignmatrix_red(self.toas, nmodes=self.h.size // 2, Tspan=self.Tspan)[0]

    @property
    def residuals(self) -> Array:
        """G K^+ h: the best-fitting waveform at the pseudo-TOAs (s). Likelihoods use h itself."""
        if self.delays:
            return self.delays.residuals
        return self.basis @ np.linalg.lstsq(self.K, self.h, rcond=1e-12)[0]

    @cached_property
    def _planets(self) -> Array:
        """When the pulses passed the Earth. Any ephemeris serves, as only a small share of each orbit enters."""
        from enterprise_gamma.data.stock import planet_states  # It brings in PINT, which is slow.

        earth = planet_states(self.toas / 86400, "DE421", self.name)[:, 2, :3]
        return planet_states((self.toas - earth @ self.pos) / 86400, "DE421", self.name)

    def _join(self, collection: SignalCollection) -> None:
        checks.check_compressed(self, collection.signals)

    def __getattr__(self, attribute: str) -> Any:
        if attribute in _OF_DELAYS and self.delays:
            if attribute == "pdist":
                return tuple(self.delays.pdist.tolist())
            return np.tile(self.pos, (self.toas.size, 1)) if attribute == "pos_t" else self._planets
        if attribute in _INTEGRATED_OUT or attribute in ("planetssb", "pos_t"):
            cure = checks.NEEDS_DELAYS if attribute in _OF_DELAYS else checks.ONLY_RED
            raise ModelError(f"{self.name} is compressed and has no {attribute}: {cure}")
        raise AttributeError(f"'FourierPulsar' object has no attribute {attribute!r}")

    def __repr__(self) -> str:
        more = f", delays at {self.toas.size} times" if self.delays else ""
        return f"<FourierPulsar {self.name}: {self.h.size // 2} frequencies, Tspan={self.Tspan!r}{more}>"

    def save(self, path: PathLike) -> None:
        """Write a small versioned file, atomically."""
        storage.write(path, self)

    @classmethod
    def load(cls, path: PathLike) -> "FourierPulsar":
        """Read and validate what ``save`` wrote."""
        arguments = storage.read(path)
        table, floor = arguments.pop("table", None), arguments.pop("floor", None)
        try:
            if "delays" in arguments:
                arguments["delays"] = _delays(**arguments["delays"])
            psr = cls(**arguments)
            if table is not None:
                psr.correction = Correction(
                    psr.K, psr.h, _numbers("table", table, (np.size(table) // 3, 3)), floor
                )
        except (TypeError, InputError) as error:
            raise InputError(
                f"{path} is not a valid compressed pulsar ({error}): compress it anew"
            ) from error
        if _has_unchecked_photons(psr.provenance):
            warn(
                f"{path} holds photons that were compressed with no check of the upper tail. If their H is under "
                "about 750, limits can be off by tens of percent: compress the pulsar anew."
            )
        return psr

    def combine(
        self, *others: "FourierPulsar", name: str | None = None, pos: Array | None = None
    ) -> "FourierPulsar":
        """Join independent data sets of one pulsar, such as radio and gamma-ray, by adding their K and h.

        The result has one red process, and this pulsar's name and position unless others are given.
        It has no ``correction``: where one matters, that is a warning and a problem. It holds ``delays`` if all do.
        Giving ``pos`` also vouches that the parts are one pulsar, wherever their positions put them.
        """
        parts = (self, *others)
        for first, second in combinations(parts, 2):
            _check_parts(first, second, vouched=pos is not None)
        name = name or self.name
        size = min(part.h.size for part in parts)
        if any(part.h.size > size for part in parts):
            notify(f"{name}: the combination keeps the {size // 2} frequencies that all its parts hold")
        if any(part.name != name for part in parts):
            notify(f"{' and '.join(part.name for part in parts)} are combined under the name {name}")
        held = [part.delays for part in parts if part.delays]
        if 0 < len(held) < len(parts):
            notify(
                f"{name}: the combination holds no delays, since some of its parts were compressed without"
            )
        K = np.sum([part.K[:size, :size] for part in parts], axis=0)
        problems = [problem for part in parts for problem in part.provenance.get("problems", ())]
        problems += [problem for part in parts if others for problem in _without_correction(part, K)]
        return FourierPulsar(
            name,
            self.pos if pos is None else pos,
            self.Tspan,
            K,
            np.sum([part.h[:size] for part in parts], axis=0),
            start=min(part.start for part in parts),
            K_error=np.linalg.norm([part.K_error[:size, :size] for part in parts], axis=0),
            h_error=np.linalg.norm([part.h_error[:size] for part in parts], axis=0),
            fingerprints=sorted({mark for part in parts for mark in part.fingerprints}),
            provenance={
                "method": "combined",
                "parts": [part.provenance | {"name": part.name} for part in parts],
                "problems": problems,
            },
            correction=None if others else self.correction,
            delays=Delays.joined(held) if len(held) == len(parts) else None,
        )


class _Flags(dict[str, Array]):
    def __missing__(self, flag: str) -> NoReturn:
        raise ModelError(f"a compressed pulsar has no -{flag} flags to select by: {checks.ONLY_RED}")


def _has_unchecked_photons(provenance: Table) -> bool:
    """Whether it comes of format version 1, which had no correction."""
    own = "tail" not in provenance and any("_profile_" in name for name in provenance.get("sampled", ()))
    return own or any(map(_has_unchecked_photons, provenance.get("parts", ())))


def _without_correction(part: FourierPulsar, K: Array) -> list[str]:
    """Tell the user that a part's correction does not hold in a sum whose precision is K. Returns any problem."""
    if not part.correction:
        return []
    share = np.max(part.K.diagonal()[: len(K)] / (K.diagonal() + 1e-300))
    lost = "a combination cannot carry the correction for faint photons"
    if share <= MINOR_SHARE:
        notify(
            f"{part.name}: {lost}, and needs none, as they bring under {MINOR_SHARE:.0%} of its information"
        )
        return []
    problem = (
        f"{lost}, which bring up to {share:.0%} of its information, so its limits may be too low. Put all the "
        "data in one eg.GammaPulsar, and compress that."
    )
    warn(f"{part.name}: {problem}")
    return [problem]


def _check_parts(first: FourierPulsar, second: FourierPulsar, vouched: bool) -> None:
    pair = f"{first.name} and {second.name}"
    checks.check_spans([first, second])
    apart = identity.separation(first.pos, second.pos)
    if apart > identity.SAME_SOURCE_ARCSEC and not vouched:
        raise ModelError(
            f"{pair} lie {apart:.0f} arcsec apart: if they are one pulsar, give its true position as pos="
        )
    if identity.share_data(first.fingerprints, second.fingerprints) or np.array_equal(first.h, second.h):
        raise ModelError(f"{pair} hold the same data, which would count twice: leave one out")


def _numbers(label: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu" or array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{label} must be finite, real and of shape {shape}")
    array = array.astype(float)
    array.flags.writeable = False
    return array


def _delays(times: Array, root: Array, data: Array, probe: Array, highest: Array, pdist: Array) -> Delays:
    count, rank = np.size(times), np.size(data)
    times = _numbers("the delays' times", times, (count,))
    if (
        count < 2
        or np.any(np.diff(times) < 0)
        or highest.shape
        or highest.dtype.kind != "f"
        or not highest > 0
    ):
        raise InputError("the delays need times in order, and a highest frequency")
    root, data = (
        _numbers("the delays' root", root, (rank, count)),
        _numbers("the delays' data", data, (rank,)),
    )
    probe = _numbers("the delays' probe", probe, (np.size(probe) // count, count))
    return Delays(times, root, data, probe, float(highest), _numbers("pdist", pdist, (2,)))


def _precision(K: Array) -> Array:
    rounding = 1e-10 * np.abs(K).max()
    if np.abs(K - K.T).max() > rounding:
        raise InputError("K must be symmetric")
    if np.linalg.eigvalsh(K)[0] < -rounding:
        raise InputError("K must be positive semi-definite")
    return _numbers("K", (K + K.T) / 2, K.shape)


def _plain(provenance: Table) -> Table:
    try:
        return json.loads(json.dumps(dict(provenance)))
    except (TypeError, ValueError) as error:
        raise InputError(f"provenance must be a mapping that JSON can hold ({error})") from error
