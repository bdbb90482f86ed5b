"""PINT's faults with ORBWAVE and FBn orbits."""

import numpy as np
import pytest

from enterprise_gamma.compat.pint_orbits import pbdot_is_ignored
from tests.data import plain_pint as plain
from tests.data.plain_pint import ISOLATED, ORBITS

few, toas = plain.few, plain.toas


@pytest.mark.parametrize("terms", ["", plain.ORBWAVES])
def test_ignored_pbdot_is_detected(terms, toas):
    model = plain.pint_model(ISOLATED + ORBITS["ELL1 PBDOT"] + terms)
    without = plain.pint_phases(ISOLATED + ORBITS["ELL1"] + terms, toas)
    ignored = np.array_equal(plain.pint_phases(model, toas), without)
    assert pbdot_is_ignored(model.components["BinaryELL1"]) == ignored


def test_t0_has_its_derivative_with_fbn(few, toas, tmp_path):
    text = ISOLATED + ORBITS["DD FB1"]
    psr = plain.pulsar(text, few, tmp_path)
    truth = plain.finite_difference(psr, plain.pint_model(text), toas, "T0", 1e-6) / 86400
    assert np.abs(psr.orbit_derivative - truth).max() < 1e-3 * np.abs(truth).max()


@pytest.mark.parametrize(
    ("orbit", "name"),
    [
        (ORBITS["BT"], "ECC"),
        (ORBITS["DD"] + "DTH 1e-6 1\n", "DTH"),
        (ORBITS["ELL1"].replace("ELL1", "ELL1k") + "OMDOT 10\nLNEDOT 0\n", "EPS2"),
    ],
    ids=["BT", "DD", "ELL1k"],
)
def test_wrong_derivatives_are_replaced(orbit, name, few, toas, tmp_path):
    psr = plain.pulsar(ISOLATED + orbit, few, tmp_path)
    truth = plain.finite_difference(psr, plain.pint_model(ISOLATED + orbit), toas, name, 1e-4)
    assert np.abs(psr.Mmat[:, psr.fitpars.index(name)] - truth).max() < 1e-3 * np.abs(truth).max()
