"""From an entry of a plan to its compressed pulsar, by the models of the ``fit`` and ``noise`` commands."""

import re
import zlib
from typing import Any

import numpy as np
from enterprise import constants

from enterprise_gamma import notices
from enterprise_gamma.data.noise_dict import frequency_count, noise_values, own_entries
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.data.radio import read_feather, read_radio
from enterprise_gamma.fourier.compression.compress import compress
from enterprise_gamma.fourier.pulsar import FourierPulsar
from enterprise_gamma.model.pta import PTA
from enterprise_gamma.recipes.photons import NoiseOptions, photon_model
from enterprise_gamma.recipes.plan import READING, Entry
from enterprise_gamma.recipes.radio import RadioOptions, equad_kind, radio_model, values_to_hold
from enterprise_gamma.types import Pulsar, SignalCollection, Table

_RADIO = (
    "white",
    "ecorr",
    "outlier_kind",
    "period",
    "orders",
    "scope",
    "by_backend",
    "chromatic_index",
    "dips",
)
_RED = re.compile("_(red_noise|rn)_")
_COUNTED = {"dm_noise": "dm_gp", "chromatic_noise": "chrom"}


def compress_entry(entry: Entry) -> tuple[FourierPulsar, dict[str, str]]:
    """The compressed pulsar, and the checksums of the files that its par, tim and FT1 files led to."""
    settings = entry.settings
    seed = np.random.SeedSequence([settings["seed"], zlib.crc32(entry.label.encode())]).generate_state(1)[0]
    with notices.collected() as said:
        psr, signals = _photons(entry) if entry.kind == "photons" else _radio(entry)
        options = _chosen(entry, ("ess", "max_draws", "reference", "delays"))
        span = settings["years"] * constants.yr
        small = compress(PTA([signals]), span, settings["components"], seed=int(seed), **options)
    small.provenance["notes"] = list(dict.fromkeys(said + small.provenance["notes"]))
    return small, psr.checksums if "par" in settings else {}


def _chosen(entry: Entry, keys: tuple[str, ...]) -> Table:
    return {key: entry.settings[key] for key in keys if key in entry.settings}


def _path(entry: Entry, key: str) -> Any:
    value = entry.settings.get(key)
    if isinstance(value, list):
        return [str(entry.folder / name) for name in value]
    is_name = key == "ephem" and value and not (entry.folder / value).is_file()
    return str(entry.folder / value) if value and not is_name else value


def _photons(entry: Entry) -> tuple[Pulsar, SignalCollection]:
    settings = entry.settings
    if "prepared" in settings:
        psr = GammaPulsar.load(_path(entry, "prepared"))
    else:
        paths = {key: _path(entry, key) for key in ("par", "events", "ft2", "tim", "ephem")}
        psr = GammaPulsar(**_chosen(entry, READING) | paths)
    noise = NoiseOptions(opv=settings.get("opv") or None, dm_noise=settings.get("dm_noise") or None)
    files = _path(entry, "template"), _path(entry, "priors")
    return psr, photon_model(psr, *files, noise, settings.get("energy_dependent", False))(psr)


def _radio(entry: Entry) -> tuple[Pulsar, SignalCollection]:
    if "par" in entry.settings:
        psr: Pulsar = read_radio(*(_path(entry, key) for key in ("par", "tim", "ephem")))
    else:
        psr = read_feather(_path(entry, "feather"))
    settings, options = entry.settings, _chosen(entry, (*_RADIO, *_COUNTED))
    source = _path(entry, "feather") or _path(entry, "tim")
    path = settings.get("noise_dict", False)
    path = path if isinstance(path, bool) else _path(entry, "noise_dict")
    for key, process in _COUNTED.items():
        if options.get(key) is True:
            options[key] = frequency_count(psr, path, source, process)
    held: dict[str, float] = {}
    if path:  # Values of red noise have no place, since the array's model samples it.
        entries = {name: v for name, v in noise_values(psr, path, source).items() if not _RED.search(name)}
        held = values_to_hold(entries, settings.get("hold") == "all", settings.get("white", "gaussian"))
    if own := {f"{psr.name}_{name}": value for name, value in settings.get("held", {}).items()}:
        held |= own_entries(own, psr.name, f"held, of pulsar {entry.label}")
    options |= {
        "equad": equad_kind(held, settings.get("equad")),
        "dm_units": settings.get("dm_units", "").lower(),
    }
    return psr, radio_model(psr, RadioOptions(red_noise=0, held=held, **options))
