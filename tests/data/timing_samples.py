"""Small invented par, tim and clock files."""

import numpy as np
from pint.toa import get_TOAs_array

from enterprise_gamma import notices
from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.folding.ephemeris import use_ephemeris
from enterprise_gamma.data.timing.par import parse_model

PAR = """PSRJ J1234+5678
RAJ 12:34:56.789012345678 1 0.001
DECJ +56:18:09.87654321 1 0.01
F0 200.12345678901234567 1 1e-12
F1 -1.5e-15 1
PEPOCH 55000
DM 12.5
EPHEM DE421
CLK TT(TAI)
UNITS TDB
"""
ELL1 = "BINARY ELL1\nA1 1.5 1\nPB 0.4 1\nTASC 55001.123456789012345\nEPS1 1e-5\nEPS2 -2e-5\n"
DD = "BINARY DD\nA1 20.5 1\nPB 30.4 1\nT0 55001.123456789\nECC 0.2\nOM 40\nOMDOT 0.01\nM2 0.3\nSINI 0.9\n"
TIM = """FORMAT 1
C observed at 20 °C
a.ar 1400.0 55000.1234567890123456 1.5 gbt -fe L -be X
b.ar 820.0 54900.2234567890123456 2.5 gbt -fe P -be X

c.ar 1400.0 55100.3234567890123456 0.5 gbt -fe L -be X
"""


def write(folder, name, text):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def write_clocks(folder, seconds=2e-6):
    """Clock files in the IPTA layout, by which the GBT is ``seconds`` behind from MJD 54000 to 56000."""
    write(folder, "T2runtime/clock/gps2utc.clk", "# UTC(GPS) UTC\n50000 0\n60000 0\n")
    rows = [f"{mjd:9.2f}{0:12.3f}{seconds * 1e6:12.3f} 1\n" for mjd in (54000, 55000, 56000, 56001)]
    write(folder, "tempo/clock/time_gbt.dat", "".join(rows))
    return folder


def parsed(text, **options):
    """A par file's text, read, and all that the user was told."""
    with notices.collected() as said:
        return parse_model(text, "my.par", **options), " ".join(said)


def arrivals(mjds=None, site="coe", ephem="DE421"):
    mjds = np.linspace(54700, 55300, 9) if mjds is None else mjds
    with quiet_pint():
        return get_TOAs_array(
            mjds, site, ephem=use_ephemeris(ephem, "test"), include_bipm=False, planets=True
        )


def seconds_apart(first, second, frequency=200.0):
    """The largest difference of two PINT phases, in seconds."""
    return float(np.abs((first.int - second.int) + (first.frac - second.frac)).max()) / float(frequency)
