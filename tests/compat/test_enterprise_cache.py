import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from enterprise.signals import gp_signals, parameter, utils

from enterprise_gamma.compat import enterprise_cache

PSR = SimpleNamespace(name="P", toas=np.linspace(0, 3e8, 40), freqs=np.linspace(700, 3000, 40))


def spectrum():
    return utils.powerlaw(log10_A=parameter.Uniform(-20, -10)("a"), gamma=4.0)


@pytest.mark.parametrize("factory", ["FourierBasisGP", "FFTBasisGP"])
def test_prior_follows_its_parameters_in_any_order(factory):
    enterprise_cache.install()
    make = getattr(gp_signals, factory)(spectrum(), components=3)
    signal = make(PSR)
    for a in (-14, -13, -14, -14, -12, -13, -12, -14):
        np.testing.assert_array_equal(signal.get_phi({"a": a}), make(PSR).get_phi({"a": a}))
    assert not np.array_equal(make(PSR).get_phi({"a": -13}), make(PSR).get_phi({"a": -14}))


def test_prior_survives_a_change_of_basis():
    enterprise_cache.install()
    basis = utils.createfourierdesignmatrix_chromatic(nmodes=3, idx=parameter.Uniform(0, 6)("idx"))
    signal = gp_signals.BasisGP(spectrum(), basis)(PSR)
    before = np.array(signal.get_phi({"a": -14, "idx": 2}))
    np.testing.assert_array_equal(signal.get_phi({"a": -14, "idx": 4}), before)
    assert before.min() > 0


def test_a_signal_made_before_the_import_is_mended():
    script = """
import types, numpy as np
from enterprise.signals import gp_signals, parameter, utils
spectrum = utils.powerlaw(log10_A=parameter.Uniform(-20, -10)("a"), gamma=4.0)
signal = gp_signals.FourierBasisGP(spectrum)(types.SimpleNamespace(name="P", toas=np.linspace(0, 3e8, 9)))
first = np.array(signal.get_phi({"a": -14}))
signal.get_phi({"a": -13})
from enterprise_gamma.compat import enterprise_cache
enterprise_cache.install()
print(np.array_equal(first, signal.get_phi({"a": -14})), enterprise_cache.is_stale())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["True", "False"]


def test_a_call_that_raises_does_not_spoil_the_next():
    signal = gp_signals.FourierBasisGP(spectrum())(PSR)
    before = np.array(signal.get_phi({"a": -14}))
    with pytest.raises(TypeError):
        signal.get_phi({"a": None})
    for a in (-13, -14):
        signal.get_phi({"a": a})
    np.testing.assert_array_equal(signal.get_phi({"a": -14}), before)
