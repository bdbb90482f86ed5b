import matplotlib.pyplot as plt
import numpy as np
import pytest
from la_forge import rednoise, utils
from la_forge.core import Core

from enterprise_gamma.compat import forge

DRAWS = np.random.default_rng(0).normal([-14.0, 4.0], [0.1, 0.5], size=(40_000, 2))


def test_the_peak_of_two_parameters():
    forge.install()
    # The window is off-centre in one parameter only, so that exchanged axes would show.
    peak = utils.getMax2d(*DRAWS.T, x_range=(-14.2, -13.4), y_range=(2, 6), bins=[40, 40])
    assert peak == pytest.approx((-14.0, 4.0), abs=0.1)


def test_a_power_law_can_be_plotted():
    forge.install()
    core = Core(label="run", chain=DRAWS, params=["J1_red_noise_log10_A", "J1_red_noise_gamma"])
    core.set_rn_freqs(Tspan=3e8, nfreqs=10)
    figure, axes = plt.subplots()
    rednoise.plot_powerlaw(core, axes, *core.params, Tspan=3e8, n_realizations=0, Color="k")
    assert np.all(np.diff(axes.lines[-1].get_ydata()) < 0)
    plt.close(figure)
