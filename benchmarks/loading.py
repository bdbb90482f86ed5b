"""Time and memory from files to a GammaPulsar.

    ENTERPRISE_GAMMA_DATA=... python benchmarks/loading.py [photon counts]

The first row is B1957+20 from its LOCAL event file with no FT2. The others give its par file simulated
geocentric photons. Each runs in a new process on one thread; the total includes imports.
"""

import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

COUNTS = ("10000", "100000", "1000000")


def simulated(count: int, folder: Path) -> Path:
    import numpy as np

    from enterprise_gamma.data.events.ft1 import FERMI_MJDREF, Events, write_events

    rng = np.random.default_rng(0)
    met, weights = np.sort(rng.uniform(2.4e8, 6.3e8, count)), rng.uniform(size=count)
    write_events(folder / "ft1.fits", Events(met, FERMI_MJDREF, "GEOCENTRIC", weights, np.full(count, 1e3)))
    return folder / "ft1.fits"


def measure(case: str, folder: Path) -> None:
    import numpy as np

    from enterprise_gamma import GammaPulsar
    from enterprise_gamma.data.timing.series import FourierSeries

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    data = Path(os.environ["ENTERPRISE_GAMMA_DATA"]) / "B1957+20"
    events = data / "B1957+20_GPTA_DR1_wcut.fits" if case == "real" else simulated(int(case), folder)
    start = time.process_time()
    psr = GammaPulsar(data / "B1957+20_shoogle_input.par", events)
    ready = time.process_time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    series = FourierSeries(np.arange(1, 31) / np.ptp(psr.toas), *np.full((2, 30), 1e-6))
    psr.refit({"F0": 1e-12}, series, series)
    refitted = time.process_time()
    psr.save(folder / "psr.feather")
    saved = time.process_time()
    GammaPulsar.load(folder / "psr.feather")
    times = (ready, ready - start, refitted - ready, time.process_time() - saved)
    rows = len(psr.toas)
    print(f"{rows:9d}", *(f"{t:9.2f}" for t in times), f"{1e6 * (ready - start) / rows:9.0f} {peak:9.0f}")


def main() -> None:
    if sys.argv[1:2] == ["--case"]:
        with tempfile.TemporaryDirectory() as folder:
            return measure(sys.argv[2], Path(folder))
    if "ENTERPRISE_GAMMA_DATA" not in os.environ:
        sys.exit("Set ENTERPRISE_GAMMA_DATA to the folder of public data sets.")
    titles = ("photons", "total s", "build s", "refit s", "load s", "us/photon", "peak MB")
    print(*(f"{title:>9}" for title in titles), flush=True)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for case in ("real", *(sys.argv[1:] or COUNTS)):
        subprocess.run([sys.executable, "-P", __file__, "--case", case], env=environment, check=True)


if __name__ == "__main__":
    main()
