"""A simulated pulsar, the truth behind it, and its files."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from enterprise_gamma import files
from enterprise_gamma.data.events.ft1 import write_events
from enterprise_gamma.data.events.templates import Template, format_template
from enterprise_gamma.errors import InputError
from enterprise_gamma.simulation.tim import format_tim
from enterprise_gamma.types import Array, PathLike, Pulsar

VERSION = 1


@dataclass(frozen=True, eq=False)
class Mock:
    """``psr`` is ready for a model. The rest is the truth, with one value for each of its rows.

    Attributes
    ----------
    par : the text of the par file that ``psr`` is folded with, or None if it has none.
    offsets : what must be added to that par file's values to get the true ones, in PINT's units.
    spin, dm : the injected delays in seconds.
    orbit : the injected shift of TASC or T0 in seconds.
    outliers : a mask of the TOAs that were made outliers.
    template, phases : the true profile, and each photon's phase in it (NaN on radio rows); or None.
    """

    psr: Pulsar
    par: str | None
    offsets: dict[str, float]
    spin: Array
    orbit: Array
    dm: Array
    outliers: Array
    template: Template | None = None
    phases: Array | None = None

    def write(self, folder: PathLike, overwrite: bool = False) -> dict[str, Path]:
        """Write the files, named after the pulsar. Returns their paths by kind.

        The kinds are "par" and "truth" (JSON), "events" (FT1) and "template" for photons, and "tim" for TOAs.
        """
        paths = self.paths(folder, overwrite)
        texts = {"par": self.par, "truth": self._truth()}
        if "tim" in paths:
            texts["tim"] = format_tim(str(self.par), self.psr, self._radio())
        if self.template is not None:
            texts["template"] = format_template(self.template)
        with files.writing_to(folder):
            Path(folder).mkdir(parents=True, exist_ok=True)
            for kind, text in texts.items():
                files.write_text(paths[kind], str(text))
        if "events" in paths:
            write_events(paths["events"], self.psr.events, overwrite=True)
        return paths

    def paths(self, folder: PathLike, overwrite: bool = False) -> dict[str, Path]:
        """Where `write` would put each file. One that exists is an error, unless ``overwrite``."""
        if self.par is None:
            raise InputError(
                f"{self.psr.name} has no par file to write: load the real pulsar with eg.read_radio, "
                "or save the mock with mock.psr.save_feather."
            )
        endings = {"par": ".par", "truth": "_truth.json"}
        if self.template is not None:
            endings |= {"events": "_ft1.fits", "template": ".template"}
        if self._radio().any():
            endings["tim"] = ".tim"
        stem = "".join(c if c.isalnum() or c in "+-" else "_" for c in self.psr.name)
        paths = {kind: Path(folder) / f"{stem}{ending}" for kind, ending in endings.items()}
        if not overwrite and (taken := [path for path in paths.values() if path.exists()]):
            raise InputError(f"{taken[0]} already exists: choose another folder, or overwrite (--overwrite).")
        return paths

    def _radio(self) -> Array:
        return ~getattr(self.psr, "is_photon", np.zeros(len(self.spin), bool))

    def _truth(self) -> str:
        curves = {"spin": self.spin, "orbit": self.orbit, "dm": self.dm}
        truth = {
            "version": VERSION,
            "offsets": self.offsets,
            "mjd": (self.psr.toas / 86400).tolist(),
            "outlier_rows": np.flatnonzero(self.outliers).tolist(),
        }
        return json.dumps(truth | {name: curve.tolist() for name, curve in curves.items() if curve.any()})
