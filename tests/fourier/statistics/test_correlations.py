"""The figure of correlation against angle."""

import numpy as np
import pytest
from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic

from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.fourier.statistics.optimal import plot_correlations

from ..mocks import array, common, compressed, mock_array, red


def test_the_figure_shows_the_optimal_statistic():
    smalls = compressed(mock_array(6))
    pta, params = array(common(None, gamma_val=4.0), smalls=smalls), {"gw_log10_A": -14.5}
    angles, powers, errors, amplitude, _ = OptimalStatistic(smalls, pta=pta, gamma_common=4.0).compute_os(
        params
    )
    axes = plot_correlations(pta, params, bins=99).axes[0]
    order = np.argsort(angles)
    np.testing.assert_allclose(axes.containers[0][0].get_xydata(), np.c_[np.degrees(angles), powers][order])
    assert axes.lines[1].get_ydata()[-1] / amplitude == pytest.approx(0.25)
    point = plot_correlations(pta, params, bins=1).axes[0].containers[0][0].get_ydata()
    np.testing.assert_allclose(np.array(point, dtype=float), np.average(powers, weights=errors**-2))


def test_the_figure_refuses_what_would_mislead():
    with pytest.raises(ModelError, match="orf=None"):
        plot_correlations(array(common()), [4.0, -14.0])
    with pytest.raises(ModelError, match='named "gw"'):
        plot_correlations(array(red()), np.tile([4.0, -14.0], 4))
    with pytest.raises(InputError, match="gw_gamma is missing"):
        plot_correlations(array(common(None)), {"gw_log10_A": -14.0})
