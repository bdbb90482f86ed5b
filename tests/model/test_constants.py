import pytest
from enterprise.signals import gp_signals, parameter, white_signals
from enterprise_extensions.hypermodel import HyperModel

import enterprise_gamma as eg
from tests.fourier import mocks

PSR = mocks.mock_pulsar(0)
UNSET = {
    "efac": lambda: white_signals.MeasurementNoise(parameter.Constant()) + gp_signals.TimingModel(),
    "log10_ecorr": lambda: mocks.noise() + white_signals.EcorrKernelNoise(parameter.Constant()),
    "band_log10_A": lambda: (
        mocks.noise() + gp_signals.FourierBasisGP(mocks.power_law(parameter.Constant()), name="band")
    ),
}
ROUTES = {
    "likelihood": lambda model, out: eg.PTA([model(PSR)]).get_lnlikelihood([3.0, -14.0]),
    "ptmcmc": lambda model, out: eg.setup_sampler(eg.PTA([model(PSR)]), out),
    "hypermodel": lambda model, out: eg.setup_sampler(HyperModel({0: eg.PTA([model(PSR)])}), out),
    "sample": lambda model, out: eg.sample(eg.PTA([model(PSR)]), out),
    "outliers": lambda model, out: eg.initial_point(eg.PTA([(model + eg.OutlierMixture(period=3e-3))(PSR)])),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", UNSET)
def test_a_constant_with_no_value_is_named_before_anything_is_written(name, route, tmp_path):
    with pytest.raises(eg.ModelError, match=f"{name} has no value.*set_default_params"):
        ROUTES[route](UNSET[name]() + mocks.red(), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_constant_may_still_come_with_the_parameters():
    given = eg.PTA([UNSET["efac"]()(PSR)]).get_lnlikelihood({f"{PSR.name}_efac": 1.0})
    assert given == eg.PTA([mocks.noise()(PSR)]).get_lnlikelihood({})
