"""A written par file with FB2 and higher beside ORBWAVE terms gives the same model again."""

import re

import numpy as np
import pytest

from enterprise_gamma import GammaPulsar, InputError
from enterprise_gamma.notices import ResultWarning
from tests.data import plain_pint as plain
from tests.data.plain_pint import ISOLATED, ORBITS

few, toas = plain.few, plain.toas


def fitted(orbit, few, folder):
    psr = plain.pulsar(ISOLATED + orbit, few, folder)
    return psr.refit({}, orbit=plain.random_series(psr, 0.5), uncertainties={"FB2": 1e-29})


@pytest.fixture(scope="module")
def psr(few, tmp_path_factory):
    return fitted(ORBITS["ELL1 FB3"].replace("-4e-35 1", "-4e-35"), few, tmp_path_factory.mktemp("orbit"))


def assert_same_model(first, second):
    assert first.fitpars == second.fitpars and plain.apart(first, second.phases) < 1e-10
    assert (np.abs(first.Mmat - second.Mmat).max(axis=0) < 1e-7 * np.abs(first.Mmat).max(axis=0)).all()
    for name in ("frequencies", "sines", "cosines"):
        assert np.allclose(getattr(first.orbit_series, name), getattr(second.orbit_series, name), 1e-9, 0)


def test_the_model_comes_back_and_stock_pint_folds_it(psr, few, toas, tmp_path):
    back = plain.pulsar(psr.parfile, few, tmp_path)
    assert_same_model(psr, back)
    assert "FB2" in back.fitpars and back.timing_value("FB3") == psr.timing_value("FB3")
    assert plain.apart(psr, plain.pint_phases(psr.parfile, toas)) < 2e-9
    assert_same_model(psr, plain.pulsar(back.parfile, few, tmp_path))
    back.save(tmp_path / "back.feather")
    assert_same_model(psr, GammaPulsar.load(tmp_path / "back.feather").refit({}))


def test_a_free_fb2_of_zero_stays_free(few, tmp_path):
    psr = fitted(ORBITS["DD FB1"] + "FB2 0 1\n", few, tmp_path)
    assert_same_model(psr, plain.pulsar(psr.parfile, few, tmp_path))


@pytest.mark.parametrize(
    ("line", "edited"),
    [
        (r"^ORBWAVES3 .*", "ORBWAVES3 0"),
        (r"^ORBWAVE.*", ""),
        (r"^TASC .*", "TASC 55700.1 1"),
        (r"^# exact-orbit FB2 .*", "# exact-orbit FB2 3e-27 1"),
        (r"^# exact-orbit ORBWAVEC1 .*", ""),
    ],
)
def test_an_edit_is_never_overridden(line, edited, psr, few, toas, tmp_path):
    text = re.sub(line, edited, psr.parfile, flags=re.M)
    with pytest.warns(ResultWarning, match="no longer match"):
        back = plain.pulsar(text, few, tmp_path)
    assert "FB2" not in back.fitpars and plain.apart(back, plain.pint_phases(text, toas)) < 2e-9


def test_newer_comments_are_refused(psr, few, tmp_path):
    with pytest.raises(InputError, match="upgrade"):
        plain.pulsar(psr.parfile.replace("VERSION 1", "VERSION 2"), few, tmp_path)
