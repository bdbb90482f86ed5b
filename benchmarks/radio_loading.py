"""CPU time from par and tim files to an enterprise pulsar: `eg.read_radio` against stock enterprise.

Usage: ENTERPRISE_GAMMA_DATA=... python benchmarks/radio_loading.py
"""

import logging
import os
import time
import warnings
from pathlib import Path

from enterprise.pulsar import Pulsar

from enterprise_gamma.data.folding.clocks import VARIABLE, required_clocks
from enterprise_gamma.data.radio import read_radio
from enterprise_gamma.data.timing.par import load_model

STOCK_READS = {"outlier-sim": False, "J1643-1224": True, "J0030+0451": True, "J0437-4715": False}


def seconds(load, *args, **options):
    """The better of two calls, so that clock files and tables are already read."""
    times = []
    for _ in range(2):
        start = time.process_time()
        load(*args, **options)
        times.append(time.process_time() - start)
    return f"{min(times):.2f} s"


def main():
    data = Path(os.environ["ENTERPRISE_GAMMA_DATA"])
    os.environ[VARIABLE] = str(data / "clock")
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    for par in ("B1957+20/B1957+20_shoogle_input.par", "pars/0534+2200_ApJ_708_1254_2010.par"):
        print(f"{par}: {seconds(load_model, data / par, 'DE421')}")
    for name, comparable in STOCK_READS.items():
        par, tim = (str(next((data / name).glob(pattern))) for pattern in ("*.par", "*.tim"))
        ours, stock = seconds(read_radio, par, tim, "DE421"), "cannot read it"
        if comparable:
            with required_clocks(tim):
                stock = seconds(Pulsar, par, tim, ephem="DE421", timing_package="pint")
        print(f"{name}: read_radio {ours}, stock {stock}")
    for tim in sorted((data / "releases").glob("epta-dr2/DR2full/*/*_all.tim")):
        par = tim.with_name(f"{tim.parent.name}.par")
        count = len(read_radio(par, tim, "DE440").toas)
        print(f"EPTA {par.stem}, {count} TOAs: read_radio {seconds(read_radio, par, tim, 'DE440')}")


if __name__ == "__main__":
    main()
