import io
import json
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.fourier import checks, storage
from enterprise_gamma.fourier.pulsar import FourierPulsar
from enterprise_gamma.fourier.signal import FourierData

from .mocks import T, array, build, common, compressed, mock_pulsar, noise, prior_draws, red, standard

GOOD = {"name": "J1", "pos": [0, 0, 1], "Tspan": T, "K": np.eye(2), "h": np.ones(2)}
TABLE = np.array([[gamma, rho, 0.0] for gamma in (2, 4) for rho in (-1, 1)])


def rewrite(path, psr, header, arrays):
    """Save a pulsar with some of its header and arrays replaced."""
    psr.save(path)
    content = dict(np.load(io.BytesIO(path.read_bytes())))
    text = json.dumps(json.loads(content["header"].tobytes()) | header)
    np.savez(path, **content | arrays | {"header": np.frombuffer(text.encode(), np.uint8)})


def test_a_saved_pulsar_comes_back_whole_and_saves_to_the_same_bytes(tmp_path):
    psr = standard()[1][0]
    psr.save(tmp_path / "a")
    back = FourierPulsar.load(tmp_path / "a")
    back.save(tmp_path / "b")
    for key in ("name", "pos", "Tspan", "K", "h", "K_error", "h_error", "toas", "fingerprints", "provenance"):
        np.testing.assert_equal(getattr(back, key), getattr(psr, key))
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
    assert not back.K_error.any() and back.provenance["method"] == "exact"


@given(st.integers(0, 10_000), st.integers(1, 255), st.booleans())
def test_a_damaged_file_is_refused_or_unharmed(tmp_path_factory, place, flip, cut):
    path, psr = tmp_path_factory.mktemp("damage") / "psr", standard()[1][0]
    psr.save(path)
    content = bytearray(path.read_bytes())
    content[place % len(content)] ^= flip
    path.write_bytes(content[: place % len(content)] if cut else content)
    try:
        back = FourierPulsar.load(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert np.array_equal(back.K, psr.K) and np.array_equal(back.h, psr.h)


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": storage.VERSION + 1}, {}, "upgrade"),
        ({"format": "other"}, {}, "not a compressed pulsar"),
        ({"Tspan": "long"}, {}, "Tspan"),
        ({}, {"table": TABLE}, "not a compressed pulsar"),
        ({}, {"table": TABLE[:2], "floor": -1.0}, "two indices"),
        ({}, {"table": TABLE[::-1], "floor": -1.0}, "rising amplitudes"),
        ({}, {"table": TABLE * np.nan, "floor": -1.0}, "table"),
        ({}, {"table": TABLE, "floor": np.nan}, "floor"),
        ({}, {"K": -np.eye(2)}, "semi-definite"),
        ({}, {"h": np.array([{}, {}])}, "not a compressed pulsar"),
    ],
)
def test_a_foreign_file_is_refused(tmp_path, header, arrays, message):
    path = tmp_path / "psr.npz"
    rewrite(path, FourierPulsar(**GOOD), header, arrays)
    with pytest.raises(InputError, match=message):
        FourierPulsar.load(path)


def test_version_1_opens_with_the_same_numbers_and_its_photons_are_warned_of(tmp_path):
    path, psr = tmp_path / "psr.npz", standard()[1][0]
    rewrite(path, psr, {"version": 1}, {})
    assert sorted(np.load(path)) == ["K", "K_error", "h", "h_error", "header", "pos"]
    with warnings.catch_warnings(action="error"):
        back = FourierPulsar.load(path)
    old, new = (array(red(), smalls=[own]).get_lnlikelihood([3.0, -14.0]) for own in (back, psr))
    assert back.correction is None and old == new
    photons = {"method": "sampled", "sampled": ["J1_profile_width"]}
    for provenance in (photons, {"method": "combined", "parts": [photons]}):
        rewrite(path, psr, {"version": 1, "provenance": provenance}, {})
        with pytest.warns(notices.ResultWarning, match="upper tail"):
            assert np.array_equal(FourierPulsar.load(path).K, psr.K)


def test_sizes_past_the_limits_are_refused_at_once():
    with pytest.raises(InputError, match="limit is 1,000"):
        compressed([mock_pulsar(0)], components=100_000)
    with pytest.raises(InputError, match="limit is 1,000"):
        FourierPulsar(**GOOD | {"h": np.zeros(2002)})
    small = FourierPulsar("J1", [0, 0, 1], T, np.eye(100), np.zeros(100))
    for signal, count, limit in [(red(), 1001, "1,000"), (common(components=50), 201, "20,000")]:
        with pytest.raises(InputError, match=f"limit is {limit}"):
            checks.check_array(SimpleNamespace(pulsarmodels=[(FourierData() + signal)(small)] * count))


def test_bad_paths_are_named(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        FourierPulsar.load(tmp_path / "none")
    with pytest.raises(InputError, match="cannot be written"):
        FourierPulsar(**GOOD).save(tmp_path / "none" / "psr")


@pytest.mark.parametrize(
    "change",
    [
        {"name": "two words"},
        {"pos": [1, 1, 1]},
        {"Tspan": -1},
        {"K": np.eye(4)},
        {"K": [[1, 0.5], [0, 1]]},
        {"h": [np.nan, 0]},
        {"h": [1, 2, 3]},
        {"provenance": {"set": {1}}},
    ],
)
def test_bad_arguments_are_refused(change):
    with pytest.raises(InputError, match=next(iter(change))):
        FourierPulsar(**GOOD | change)


def test_a_combination_equals_one_pulsar_with_both_data_sets():
    first, second, both = mock_pulsar(0), mock_pulsar(0, seed=1), mock_pulsar(0)
    second.name = "B0000+00"
    for key in ("toas", "toaerrs", "residuals", "freqs"):
        setattr(both, key, np.r_[getattr(first, key), getattr(second, key)])
    both.Mmat = np.block([[first.Mmat, 0 * first.Mmat], [0 * second.Mmat, second.Mmat]])
    with notices.collected() as notes:
        joined = compressed([first])[0].combine(compressed([second], components=9)[0])
    assert joined.name == first.name and len(notes) == 2 and len(joined.provenance["parts"]) == 2
    model = red() + common(None)
    small, full = array(model, smalls=[joined]), build(noise() + model, [both])
    assert np.ptp([small.get_lnlikelihood(x) - full.get_lnlikelihood(x) for x in prior_draws(full, 8)]) < 1e-5


def test_errors_add_in_quadrature():
    one = FourierPulsar(**GOOD, h_error=np.full(2, 3.0))
    two = FourierPulsar(**GOOD | {"h": np.zeros(2)}, h_error=np.full(2, 4.0))
    assert one.combine(two).h_error.tolist() == [5, 5]


def test_wrong_combinations_are_refused():
    first, other = standard()[1][:2]
    refit = mock_pulsar(0)
    refit.name, refit.toas = "B0000+00", refit.toas + 1e-6
    for key in ("toas", "toaerrs", "residuals", "freqs", "Mmat"):
        setattr(refit, key, getattr(refit, key)[30:])
    joined = first.combine(compressed([mock_pulsar(0, seed=1)])[0])
    for left, right in [(first, first), (first, compressed([refit])[0]), (joined, first)]:
        with pytest.raises(ModelError, match="same data"):
            left.combine(right)
    with pytest.raises(ModelError, match="arcsec apart"):
        first.combine(other)
    assert np.array_equal(first.combine(other, pos=other.pos).pos, other.pos)
    with pytest.raises(ModelError, match="one Tspan"):
        first.combine(FourierPulsar("J1", first.pos, 2 * T, first.K, first.h))
