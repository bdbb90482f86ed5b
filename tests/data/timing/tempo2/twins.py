"""Comparing two spellings of a pulsar, on TOAs that need not fit either."""

import tempfile
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

from enterprise_gamma import notices, read_radio
from enterprise_gamma.data.folding.clocks import VARIABLE
from enterprise_gamma.data.timing.par import format_par
from tests.data.timing_samples import PAR, write, write_clocks

COUNT = 20
F0 = 200.12345678901234567
DISPERSION = 1 / 2.41e-4  # s MHz^2 for a unit of DM
MJDS = np.sort(np.random.default_rng(7).uniform(54400, 55600, COUNT)).round(6)
FREQS = np.resize([700.0, 1400.0, 3100.0], COUNT)
QUIET = "NE_SW 0\nPLANET_SHAPIRO N\nCORRECT_TROPOSPHERE N\nDILATEFREQ N\n"
TEMPO2 = PAR + "EPHVER 5\n" + QUIET
"""Means what `PAR` does, but is read by tempo2's rules."""


def lines(flags="", site="coe", late=0.0):
    """TOA lines. ``flags`` and ``late``, in seconds, are one for all or one each."""
    flags, late = np.broadcast_to(flags, COUNT), np.broadcast_to(late, COUNT)
    dates = MJDS.astype(str).astype(np.longdouble) + late.astype(np.longdouble) / 86400
    return [
        f"t{k} {FREQS[k]} {np.format_float_positional(dates[k], 15)} 1.0 {site} -fe f{k % 3} {flags[k]}\n"
        for k in range(COUNT)
    ]


def tim(*args, **options):
    return "FORMAT 1\n" + "".join(lines(*args, **options))


def padded(seconds):
    """A tim file that adds ``seconds`` to the residuals."""
    return tim([f"-padd {F0 * value:.15f}" for value in np.broadcast_to(seconds, COUNT)])


@cache
def read(par=TEMPO2, toas=None, *others):
    """The pulsar, with its `warned` text. ``others`` are further (name, text) files."""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", notices.ResultWarning)
        folder = write_clocks(Path(name))
        for other in others:
            write(folder, *other)
        with mock.patch.dict("os.environ", {VARIABLE: name}):
            psr = read_radio(write(folder, "my.par", par), write(folder, "my.tim", toas or tim()))
    psr.warned = " ".join(text for entry in caught if "phase-connected" not in (text := str(entry.message)))
    return psr


def gap(first, second, expected=0.0):
    """The range, in seconds, of the first's residuals less the second's and ``expected``."""
    turns = np.asarray(first.residuals - second.residuals - expected, float) * F0
    return np.ptp((turns - turns[0] + 0.5) % 1) / F0


def assert_same(first, second):
    """The same TOAs and residuals, and design matrices with the same span."""
    assert np.allclose(first.toaerrs, second.toaerrs, rtol=1e-9, atol=0)
    assert gap(first, second) < 1e-9
    ours, theirs = (np.asarray(psr.Mmat / np.linalg.norm(psr.Mmat, axis=0), float) for psr in (first, second))
    assert ours.shape == theirs.shape
    assert np.abs(theirs - ours @ np.linalg.lstsq(ours, theirs)[0]).max() < 1e-3


def assert_written_faithfully(psr, toas=None):
    again = read(format_par(psr.par), toas)
    assert gap(again, psr) < 1e-9 and sorted(again.fitpars) == sorted(psr.fitpars)
