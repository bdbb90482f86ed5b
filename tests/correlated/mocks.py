"""A small binary pulsar with named timing columns of realistic scales."""

import numpy as np

from tests.fourier import mocks

SPAN = mocks.T


def pulsar(index=0, count=120):
    psr = mocks.mock_pulsar(index, count)
    t = psr.toas - psr.toas.mean()
    orbit = 86400 * 1e-4 * np.cos(2 * np.pi * t / 4.1e5)
    columns = {"Offset": t**0 / 300, "F0": -t / 300, "F1": -(t**2) / 600}
    columns |= {
        "TASC": orbit,
        "PB": orbit * t / 4.1e5,
        "PBDOT": orbit * t**2 / 7e10,
        "DM": 4149 / psr.freqs**2,
    }
    psr.fitpars, psr.Mmat = list(columns), np.column_stack(list(columns.values()))
    psr.designmatrix_units = None
    return psr
