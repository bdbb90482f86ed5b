"""Accuracy and cost of rebuilding the spacecraft's orbit without an FT2 file.

Run from the checkout: ``ENTERPRISE_GAMMA_DATA=FOLDER python -m benchmarks.spacecraft``.
Without that folder of public data, only the simulated photons are timed.
"""

import logging
import os
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits

from enterprise_gamma import GammaPulsar
from enterprise_gamma.data.events.ft1 import Events, read_events
from enterprise_gamma.data.spacecraft.positions import locate
from tests.data.mock_fermi import delay_errors, orbit, photons

WITH_FT2 = {
    "J0030+0451/J0030+0451_w323_ft1weights.fits": "J0030+0451/lat_spacecraft_weekly_w323_p202_v001.fits",
    "crab/p7v6_ft1.fits.gz": "crab/p7v6_ft2.fits.gz",
}
J1526 = "J1526-2744/J1526-2744_gtsrcprob_cut.fits"
B1957 = "B1957+20/B1957+20_GPTA_DR1_wcut.fits"


def microseconds(delays: np.ndarray) -> str:
    return f"{1e6 * np.sqrt(np.mean(delays**2)):.2f} us rms"


def cost(name: str, events: Events) -> None:
    start = time.process_time()
    located = locate(events)
    seconds = time.process_time() - start
    tracemalloc.start()
    locate(events)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(
        f"{name}: kept {len(located.events)} of {len(events)} photons in {seconds:.1f} s of CPU and "
        f"{megabytes:.0f} MB; estimated error {located.error * 1e6:.2f} us"
    )


def against_ft2(ft1: Path, ft2: Path) -> None:
    rebuilt = locate(read_events(ft1))
    errors = delay_errors(rebuilt, locate(rebuilt.events, ft2).positions)
    print(f"{ft1.parent.name}: {microseconds(errors)} from the FT2; estimated {rebuilt.error * 1e6:.2f} us")


def against_pulse_phase(par: Path, ft1: Path) -> None:
    psr = GammaPulsar(par, ft1)
    rows = np.sort(np.array(fits.getdata(ft1, "EVENTS")), order="TIME")
    turns = np.exp(2j * np.pi * (psr.phases - rows["PULSE_PHASE"][np.isin(rows["TIME"], psr.events.met)]))
    delays = np.angle(turns / turns.mean()) / (2 * np.pi * psr.spin_frequency)
    basis = np.linalg.qr(psr.Mmat / np.linalg.norm(psr.Mmat, axis=0))[0]
    print(f"{psr.name}: {microseconds(delays - basis @ (basis.T @ delays))} from PULSE_PHASE")


def main() -> None:
    logging.getLogger("enterprise_gamma").setLevel(logging.ERROR)
    if folder := os.environ.get("ENTERPRISE_GAMMA_DATA"):
        data = Path(folder)
        for ft1, ft2 in WITH_FT2.items():
            against_ft2(data / ft1, data / ft2)
        against_pulse_phase(data / "J1526-2744/J1526-2744.par", data / J1526)
        for ft1 in (J1526, B1957):
            cost(Path(ft1).parent.name, read_events(data / ft1))
    for count in (100_000, 1_050_000):
        cost("16 simulated years", photons(count, 16 * 365.25, path=partial(orbit, drag=2e-5))[0])


if __name__ == "__main__":
    main()
