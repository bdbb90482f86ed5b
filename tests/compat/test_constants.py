import numpy as np
import pytest
from enterprise.signals import deterministic_signals, gp_signals, parameter, signal_base, utils, white_signals

import enterprise_gamma as eg
from tests.fourier import mocks

FIRST = {"efac": 1.0, "ecorr": -7.0, "size": 1e-7, "red": -14.0, "idx": 0.0, "gw": -14.5, "orf": 0.0}
SECOND = {"efac": 1.5, "ecorr": -6.5, "size": 3e-7, "red": -13.0, "idx": 3.0, "gw": -13.5, "orf": 0.4}


def model(timing=gp_signals.TimingModel, correlated=True):
    """A constant in every kind of cache. At ``idx`` = 0 the chromatic columns merge with the red ones."""
    c = {name: parameter.Constant()(name) for name in FIRST}
    chromatic = utils.createfourierdesignmatrix_chromatic(nmodes=3, Tspan=mocks.T, idx=c["idx"])
    wave = parameter.Function(lambda toas, size=0: size * np.sin(toas / 3e7), size=c["size"])
    orf = parameter.Function(lambda one, two, orf=0: 1.0 if np.all(one == two) else orf, orf=c["orf"])
    signals = (
        timing()
        + white_signals.MeasurementNoise(c["efac"])
        + white_signals.EcorrKernelNoise(c["ecorr"], method="sherman-morrison")
        + deterministic_signals.Deterministic(wave, name="wave")
        + gp_signals.FourierBasisGP(mocks.power_law(c["red"]), components=3, Tspan=mocks.T)
        + gp_signals.BasisGP(mocks.power_law(-13.5), chromatic, name="chromatic")
    )
    shared = gp_signals.FourierBasisCommonGP(mocks.power_law(c["gw"]), orf, components=2, Tspan=mocks.T)
    return signals + shared if correlated else signals


def built(kind, signals, psrs):
    return kind([signals(psr) for psr in psrs])


def value(pta, constants):
    pta.set_default_params(constants)
    values = {param.name: np.full(param.size, 1e-8) if param.size else 1e-8 for param in pta.params}
    return pta.get_lnlikelihood(values) + pta.get_lnprior(values)


PSRS = mocks.mock_array(2)
BUILDS = {
    "stock": lambda: built(signal_base.PTA, model(), PSRS),
    "marginalising": lambda: built(signal_base.PTA, model(gp_signals.MarginalizingTimingModel), PSRS),
    "ours": lambda: built(eg.PTA, model(), PSRS),
    "outliers": lambda: built(eg.PTA, model(correlated=False) + eg.OutlierMixture(period=3e-3), PSRS[:1]),
}


@pytest.mark.parametrize("name", FIRST)
@pytest.mark.parametrize("build", BUILDS)
def test_a_second_set_of_constants_gives_what_a_new_model_would(build, name):
    pta = BUILDS[build]()
    before, after = value(pta, FIRST), value(pta, {name: SECOND[name]})
    assert after == pytest.approx(value(BUILDS[build](), FIRST | {name: SECOND[name]}), rel=1e-10)
    assert after != before or (build == "outliers" and name in ("gw", "orf"))
    assert value(pta, FIRST) == pytest.approx(before, rel=1e-10)


def test_constants_that_two_models_share_reach_both():
    signals = model()
    both = [built(signal_base.PTA, signals, PSRS) for _ in range(2)]
    for constants in (FIRST, SECOND):
        expected = value(BUILDS["stock"](), constants)
        assert [value(pta, constants) for pta in both] == pytest.approx([expected] * 2, rel=1e-10)


def test_a_basis_that_no_constant_shapes_is_not_made_again():
    basis = parameter.Function(lambda toas: (rng.normal(size=(len(toas), 2)), np.full(2, 1e-8)))
    rng = np.random.default_rng(0)
    random = gp_signals.BasisGP(mocks.power_law(parameter.Constant()("red")), basis)
    pta = built(signal_base.PTA, mocks.noise() + random, PSRS)
    first, second, third = (value(pta, constants) for constants in (FIRST, SECOND, FIRST))
    assert first == third != second
