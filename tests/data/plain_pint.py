"""Par files for the photons that install with PINT, and what unaided PINT makes of photons."""

from io import StringIO

import numpy as np
import pint.config
import pytest
from pint.fermi_toas import get_Fermi_TOAs
from pint.models import get_model

from enterprise_gamma import GammaPulsar
from enterprise_gamma.data.events.ft1 import read_events, write_events
from enterprise_gamma.data.folding.clocks import bipm_version, optional_clocks
from enterprise_gamma.data.folding.ephemeris import use_ephemeris
from enterprise_gamma.data.timing.series import FourierSeries

EXAMPLE = pint.config.examplefile("J0030+0451_P8_15.0deg_239557517_458611204_ft1weights_GEO_wt.gt.0.4.fits")
ISOLATED = """PSR J0030+0451
EPHEM DE421
UNITS TDB
RAJ 00:30:27.4303 1
DECJ 04:51:39.74 1
PMRA -5.3 1
PMDEC -2 1
PX 3.3 1
POSEPOCH 55000
F0 205.53069927493 1
F1 -4.2976e-16 1
PEPOCH 55500
TZRMJD 55800.25
TZRSITE @
TZRFRQ 0
"""
ECLIPTIC = ISOLATED.replace("RAJ 00:30:27.4303", "ELONG 8.91").replace("DECJ 04:51:39.74", "ELAT 1.4457")
ECLIPTIC = ECLIPTIC.replace("PMRA", "PMELONG").replace("PMDEC", "PMELAT") + "PLANET_SHAPIRO Y\n"
CIRCULAR = "A1 1.3 1\nTASC 55600.1 1\nEPS1 2e-5 1\nEPS2 -1e-5 1\n"
ECCENTRIC = "A1 1.3 1\nT0 55600.1 1\nECC 0.3 1\nOM 70 1\n"
PB = "PB 0.4 1\n"
FB = "FB0 2.9e-5 1\nFB1 3e-20 1\n"
ORBITS = {
    "ELL1": "BINARY ELL1\n" + CIRCULAR + PB,
    "ELL1 PBDOT": "BINARY ELL1\n" + CIRCULAR + PB + "PBDOT 2e-11 1\n",
    "ELL1 FB0": "BINARY ELL1\n" + CIRCULAR + "FB0 2.9e-5 1\n",
    "ELL1 FB3": "BINARY ELL1\n" + CIRCULAR + FB + "FB2 2e-27 1\nFB3 -4e-35 1\n",
    "ELL1H": "BINARY ELL1H\n" + CIRCULAR + PB + "H3 4e-7 1\nSTIGMA 0.7\n",
    "DD": "BINARY DD\n" + ECCENTRIC + PB + "PBDOT 2e-11 1\nOMDOT 0.3 1\nM2 0.3\nSINI 0.9\n",
    "DD FB1": "BINARY DD\n" + ECCENTRIC + FB,
    "BT": "BINARY BT\n" + ECCENTRIC + PB + "PBDOT 2e-11 1\n",
    "BT FB1": "BINARY BT\n" + ECCENTRIC + FB,
}
GLITCH = "GLEP_1 55900\nGLPH_1 0.2 1\nGLF0_1 2e-4 1\nGLF1_1 -1e-15 1\nGLF0D_1 1e-6 1\nGLTD_1 90 1\n"
WAVEX = "WXEPOCH 55700\nWXFREQ_0001 0.0005\nWXSIN_0001 2e-3 1\nWXCOS_0001 -1e-3 1\n"
WAVE = "WAVEEPOCH 55650\nWAVE_OM 0.002\nWAVE1 0.02 -0.01\nWAVE2 0.004 0.003\n"
IFUNC = "SIFUNC 2\nIFUNC1 54000 0.001 0\nIFUNC2 55700 -0.002 0\nIFUNC3 58000 0.003 0\n"
ORBWAVES = (
    "ORBWAVE_EPOCH 55700\nORBWAVE_OM 2.5e-8\n"
    "ORBWAVEC0 2e-4 1\nORBWAVES0 -1e-4 1\nORBWAVEC1 5e-5 1\nORBWAVES1 3e-5 1\n"
)


def thinned(path, folder, count=120, **options):
    """A file of about ``count`` of the photons: PINT takes a millisecond for each."""
    events = read_events(path, **options)
    write_events(folder / "few.fits", events.select(np.arange(0, len(events), len(events) // count)))
    return folder / "few.fits"


def pulsar(text, events, folder, **options):
    (folder / "test.par").write_text(text)
    return GammaPulsar(folder / "test.par", events, **options)


def pint_toas(path, **options):
    use_ephemeris("DE421", "test")
    with optional_clocks():
        return get_Fermi_TOAs(str(path), ephem="DE421", planets=True, **options)


def clock_of(psr):
    """The options of `pint_toas` for a pulsar's CLK."""
    version = bipm_version(psr.par.model.CLOCK.value)
    return {"include_bipm": True, "bipm_version": version} if version else {}


def pint_model(text):
    with optional_clocks():
        return get_model(StringIO(text))


def pint_phases(model, toas, absolute=True):
    model = pint_model(model) if isinstance(model, str) else model
    with optional_clocks():
        return np.asarray(model.phase(toas, abs_phase=absolute).frac, dtype=float)


def wrapped(turns):
    return (turns + 0.5) % 1 - 0.5


def apart(psr, phases):
    """The largest difference from the pulsar's phases, in seconds."""
    return np.abs(wrapped(psr.phases - phases) / psr.spin_frequencies).max()


def spread(psr, turns):
    """The same for a difference of phases, once a shift common to all rows is allowed."""
    return np.ptp(wrapped(turns - turns[0])) / psr.spin_frequency


def finite_difference(psr, model, toas, name, step):
    """A column of the design matrix from PINT's phases alone."""
    parameter, start = model[name], model[name].value
    phases = []
    for sign in (1, -1):
        parameter.value = start + sign * np.longdouble(step)
        phases.append((parameter.value, pint_phases(model, toas, absolute=False)))
    parameter.value = start
    (high, late), (low, early) = phases
    return -wrapped(late - early) / float(high - low) / psr.spin_frequencies


def random_series(psr, size, count=4, seed=0):
    terms = size * np.random.default_rng(seed).normal(size=(2, count))
    return FourierSeries(np.arange(1, count + 1) / np.ptp(psr.toas), *terms)


def random_offsets(psr, size=1e-6, seed=0):
    """Offsets that each move the residuals by about ``size`` seconds."""
    return size * np.random.default_rng(seed).normal(size=len(psr.fitpars)) / np.abs(psr.Mmat).max(axis=0)


@pytest.fixture(scope="session")
def few(tmp_path_factory):
    return thinned(EXAMPLE, tmp_path_factory.mktemp("photons"))


@pytest.fixture(scope="session")
def toas(few):
    return pint_toas(few)
