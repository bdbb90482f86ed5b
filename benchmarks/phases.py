"""``enterprise-gamma phases`` against PINT's ``fermiphase``: their difference, and the CPU time of each whole command.

    ENTERPRISE_GAMMA_DATA=... python benchmarks/phases.py [photon counts]

Both get the FT2 file. The first rows are real photons. The others are made up in the real FT2 week, pulsed
under the par file of J1526-2744.
"""

import logging
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits

from enterprise_gamma import write_phases
from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.timing.par import format_par, load_model, photon_clock, photon_reference

COUNTS = ("10000", "100000")
OURS = "import sys; from enterprise_gamma.cli.main import main; main(sys.argv[1:])"
THEIRS = """
from pint.scripts.fermiphase import main
from enterprise_gamma.data.folding.clocks import optional_clocks
from enterprise_gamma.data.folding.ephemeris import use_ephemeris
use_ephemeris("DE421", "")
with optional_clocks():
    main()
"""
"""fermiphase, with our copy of the ephemeris so that it needs no network."""


def seconds(program: str, *arguments: object) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-c", program, *map(str, arguments)], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def compare(label: str, source: Path, events: Path, ft2: Path, folder: Path) -> None:
    with quiet_pint():
        par = load_model(source, "DE421")
        photon_clock(par)
        photon_reference(par)
    (folder / "both.par").write_text(format_par(par))
    ours = seconds(
        OURS, "phases", folder / "both.par", events, "--ft2", ft2, "-o", folder / "a.fits", "--overwrite"
    )
    theirs = seconds(
        THEIRS, events, folder / "both.par", "CALC", "--ft2", ft2, "--outfile", folder / "b.fits"
    )
    first, second = (fits.getdata(folder / name)["PULSE_PHASE"] for name in ("a.fits", "b.fits"))
    apart = np.abs((first - second + 0.5) % 1 - 0.5).max() / float(par.model.F0.value)
    print(
        f"{label:12}{len(first):9}{1e6 * apart:12.3f}{ours:9.2f}{theirs:14.1f}{theirs / ours:8.1f}",
        flush=True,
    )


def made_up(par: Path, week: Path, ft2: Path, count: int, path: Path) -> Path:
    rng, rows = np.random.default_rng(0), fits.getdata(ft2)
    starts = rows["START"][:-1][np.diff(rows["START"]) < 31]
    with fits.open(week) as hdus:
        hdus[1].data = hdus[1].data[rng.integers(len(hdus[1].data), size=2 * count)]
        hdus[1].data["TIME"] = np.sort(rng.choice(starts, 2 * count) + rng.random(2 * count))
        hdus.writeto(path, overwrite=True)
        phases = write_phases(par, path, path, ft2, ephem="DE421", overwrite=True).pulse
        hdus[1].data = hdus[1].data[np.sort(np.argsort(rng.normal(np.cos(2 * np.pi * phases), 3))[:count])]
        hdus.writeto(path, overwrite=True)
    return path


def main() -> None:
    if "ENTERPRISE_GAMMA_DATA" not in os.environ:
        sys.exit("Set ENTERPRISE_GAMMA_DATA to the folder of public data sets.")
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    data = Path(os.environ["ENTERPRISE_GAMMA_DATA"])
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    par, week, ft2 = (
        next((data / "J0030+0451").glob(name)) for name in ("*.par", "*ft1*", "lat_spacecraft*")
    )
    crab = (
        data / "crab" / name for name in ("ephem_crab_tempo2.par", "p7v6_ft1.fits.gz", "p7v6_ft2.fits.gz")
    )
    binary = data / "J1526-2744" / "J1526-2744.par"
    print(f"{'':12}{'photons':>9}{'apart (us)':>12}{'ours (s)':>9}{'fermiphase (s)':>14}{'ratio':>8}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compare("J0030+0451", par, week, ft2, folder)
        compare("Crab", *crab, folder)
        for count in sys.argv[1:] or COUNTS:
            events = made_up(binary, week, ft2, int(count), folder / "made_up.fits")
            compare("made up", binary, events, ft2, folder)


if __name__ == "__main__":
    main()
