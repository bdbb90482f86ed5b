"""Prepared pulsars on disk."""

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather

from enterprise_gamma import GammaPulsar, InputError
from enterprise_gamma.data import prepared
from enterprise_gamma.data.folding import rows
from tests.data import plain_pint as plain
from tests.data.plain_pint import ORBITS

few, toas = plain.few, plain.toas


@pytest.fixture(scope="module")
def saved(few, tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    text = (
        plain.ECLIPTIC
        + ORBITS["ELL1"]
        + plain.WAVEX
        + plain.WAVE
        + plain.ORBWAVES
        + "DM 3 1\nTN_REDAMP -13 1\n"
    )
    psr = plain.pulsar(text, few, folder)
    psr.set_flags("half", np.where(psr.toas < np.median(psr.toas), "early", "late"))
    psr.save(folder / "psr.feather")
    (folder / "test.par").unlink()
    return psr, folder / "psr.feather"


def test_loading_restores_everything_without_folding(saved, monkeypatch):
    psr, path = saved
    monkeypatch.delattr(rows, "Fold")
    loaded = GammaPulsar.load(path)
    arrays = (
        "toas stoas phases residuals weights energies Mmat spin_wander orbit_wander orbit_derivative sunssb"
    )
    for name in arrays.split():
        assert np.array_equal(getattr(loaded, name), getattr(psr, name)), name
    for name in ("name", "fitpars", "notices", "checksums", "parfile", "designmatrix_units"):
        assert getattr(loaded, name) == getattr(psr, name), name
    assert np.array_equal(loaded.events.mjds, psr.events.mjds)
    assert np.array_equal(loaded.flags["half"], psr.flags["half"])
    assert (loaded.par.text, loaded.par.extra_lines) == (psr.par.text, ["TN_REDAMP -13 1"])


def test_a_loaded_pulsar_refits(saved):
    psr, path = saved
    change = ({"F0": 1e-10, "ELONG": 1e-6, "TASC": 1e-6}, plain.random_series(psr, 1e-4))
    assert plain.apart(psr.refit(*change), GammaPulsar.load(path).refit(*change).phases) < 1e-10


def test_other_files_are_refused(saved, tmp_path, monkeypatch):
    psr, path = saved
    (tmp_path / "cut").write_bytes(path.read_bytes()[:2000])
    (tmp_path / "empty").touch()
    feather.write_feather(pa.table({"toas": [1.0]}), tmp_path / "stock")
    for name in ("cut", "empty", "stock"):
        with pytest.raises(InputError, match="not a prepared pulsar"):
            GammaPulsar.load(tmp_path / name)
    with pytest.raises(InputError, match="cannot be read"):
        GammaPulsar.load(tmp_path / "missing")
    with pytest.raises(InputError, match="cannot be written"):
        psr.save(tmp_path / "no" / "folder")
    with monkeypatch.context() as patch:
        patch.setattr(prepared, "VERSION", prepared.VERSION + 1)
        psr.save(tmp_path / "newer")
    with pytest.raises(InputError, match="upgrade"):
        GammaPulsar.load(tmp_path / "newer")
