import subprocess
import sys

import numpy as np
import pytest
from enterprise.signals import parameter
from enterprise_extensions import blocks

from enterprise_gamma.compat import enterprise_columns
from tests.fourier.mocks import build, common, mock_pulsar, noise, red


def test_the_order_of_signals_does_not_change_the_likelihood():
    enterprise_columns.install()
    chromatic = blocks.chromatic_noise_block(gp_kernel="diag", idx=parameter.Uniform(2, 5), components=2)
    shared, psrs = red() + common(None), [mock_pulsar(0)]
    before, after = build(noise() + chromatic + shared, psrs), build(noise() + shared + chromatic, psrs)
    x = np.array([-13.5 if "log10_A" in name else 3.0 for name in before.param_names])
    assert before.get_lnlikelihood(x) == pytest.approx(after.get_lnlikelihood(x), rel=0, abs=1e-6)
    assert [places[0] for places in before[0]._idx.values()] == [0, 3, 7, 7]


def test_a_model_made_earlier_is_mended_too():
    script = """
from enterprise.signals import gp_signals, white_signals
from enterprise_gamma.compat import enterprise_columns
model = white_signals.MeasurementNoise() + gp_signals.TimingModel()
enterprise_columns.install()
assert not enterprise_columns.is_faulty(model)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
