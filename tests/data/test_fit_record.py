"""The check against a par file's own NTOA and TRES, and published files against tempo2's residuals."""

import warnings

import numpy as np
import pytest

from enterprise_gamma import InputError, read_radio, simulation
from enterprise_gamma.data.folding.phases import Fold
from enterprise_gamma.notices import ResultWarning
from enterprise_gamma.simulation import Spectrum
from tests.data.timing.tempo2 import twins

pytestmark = pytest.mark.filterwarnings("error::enterprise_gamma.notices.ResultWarning")


def files(folder, record, **noise):
    paths = simulation.radio_pulsar(3, epochs=120, **noise).write(folder)
    paths["par"].write_text(paths["par"].read_text() + record)
    return paths["par"], paths["tim"]


def test_a_right_record_passes_and_a_lost_offset_is_traced_to_its_line(tmp_path):
    par, tim = files(tmp_path, "NTOA 120\nTRES 0.9\n")
    read_radio(par, tim)
    lines = tim.read_text().splitlines()
    lines[40] += " -padd 0.05"
    tim.write_text("\n".join(lines) + "\n")
    with pytest.warns(ResultWarning, match=r"TRES 0\.9\. 9\d% of the chi-square is from \S+ line 41 "):
        read_radio(par, tim)


def test_missing_toas_are_a_warning_and_a_few_are_a_notice(tmp_path):
    with pytest.warns(ResultWarning, match="120 TOAs.*NTOA 200.*INCLUDE"):
        read_radio(*files(tmp_path / "many", "NTOA 200\n"))
    assert "NTOA 122" in " ".join(read_radio(*files(tmp_path / "few", "NTOA 122\n")).notices)


def test_a_whitened_tres_is_allowed_for(tmp_path):
    red = {"spin": Spectrum(-12.3, 4.0)}
    psr = read_radio(
        *files(tmp_path / "whitened", "TRES 0.9\nTNRedAmp -12.3\nTNRedGam 4\nTNRedC 30\n", **red)
    )
    assert np.std(psr.residuals) > 5e-6
    with pytest.warns(ResultWarning, match="TRES"):
        read_radio(*files(tmp_path / "plain", "TRES 0.9\n", **red))


def test_no_exception_of_pints_comes_bare(monkeypatch):
    def fail(*arguments):
        raise AttributeError("'NoneType' object has no attribute 'value'")

    monkeypatch.setattr(Fold, "derivatives", fail)
    with pytest.raises(InputError, match=r"my\.par with .*my\.tim \(AttributeError"):
        twins.read(twins.TEMPO2 + "PX 1\n")


@pytest.mark.parametrize(
    ("par", "tim", "reference"),
    [
        ("epta-dr2/DR2full/J1751-2857/J1751-2857.par", "J1751-2857_all.tim", "epta-dr2/J1751-2857"),
        ("ipta-dr2/J1603-7202.par", "J1603-7202.tim", "ipta-dr2/J1603-7202"),
        ("ppta-dr2/dr2/J1832-0836.par", "J1832-0836.tim", "ppta-dr2/J1832-0836"),
        ("ppta-dr3/J0030+0451.par", "J0030+0451.tim", "ppta-dr3/J0030+0451"),
    ],
)
def test_published_residuals_are_tempo2s(data, par, tim, reference):
    par, reference = data / "releases" / par, data.parent / "reference" / "tempo2" / f"{reference}.npz"
    if not reference.exists():
        pytest.skip("needs tempo2's residuals beside the public data sets")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*CLK_CORR_CHAIN")
        psr = read_radio(par, par.with_name(tim), ephem="DE440")
    with np.load(reference) as theirs:
        order = np.lexsort((theirs["frequency"], theirs["mjd"]))
        difference = psr.residuals[np.lexsort((psr.freqs, psr.stoas))] - theirs["residual"][order]
    assert np.std(difference) < 3e-9
