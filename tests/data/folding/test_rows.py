"""Radio TOAs as rows beside the photons."""

import re

import numpy as np
import pytest
from pint.residuals import Residuals

from enterprise_gamma import GammaPulsar
from enterprise_gamma.data.folding.clocks import optional_clocks
from enterprise_gamma.data.timing.par import load_model
from enterprise_gamma.data.timing.tim import load_toas
from enterprise_gamma.notices import ResultWarning
from tests.data import plain_pint as plain
from tests.data.plain_pint import ISOLATED

few, toas = plain.few, plain.toas

pytestmark = pytest.mark.filterwarnings("ignore:Of .* photons")
RADIO = (
    ISOLATED.replace("TZRFRQ 0", "TZRFRQ 1400") + "CLOCK TT(TAI)\nDM 4.3 1\nFD1 1e-5 1\nJUMP -FE A 1e-5 1\n"
)


def write_tim(folder, offset=0.0, numbered=False, flags=""):
    """Forty TOAs at the barycentre, out of order, each ``offset`` turns from a pulse, give or take 0.01."""
    rng = np.random.default_rng(0)
    mjds = rng.uniform(54800, 56900, 40).astype(np.longdouble)
    (folder / "radio.par").write_text(RADIO)
    par, path, extra = load_model(folder / "radio.par"), folder / "radio.tim", [""] * 40

    def write():
        rows = enumerate(zip(mjds, extra, strict=True))
        lines = [
            f"t{k} {400 + 37 * k} {mjd!s} 1.5 @ -fe {'AB'[k % 2]} -be X {more}\n" for k, (mjd, more) in rows
        ]
        path.write_text("FORMAT 1\n" + "".join(lines) + "T2EFAC -fe A 1.25\n")

    write()
    with optional_clocks():
        phase = par.model.phase(load_toas(path, par).toas, abs_phase=True)
    mjds -= (phase.frac.value - offset - rng.uniform(-0.01, 0.01, 40)) / 205.53069927493 / 86400
    extra = [f"-pn {int(n) + (k == 0)}" if numbered else flags for k, n in enumerate(phase.int.value)]
    write()
    return path


def radio_truth(psr, tim):
    """PINT's TOAs, in the order of the pulsar's radio rows."""
    loaded = load_toas(tim, load_model(psr.par.source, "DE421"))
    places = {line: index for index, (_, line) in enumerate(loaded.lines)}
    return loaded.toas[np.array([places[line] for line in psr.tim_lines[~psr.is_photon]])]


def test_joint_rows(few, toas, tmp_path):
    tim = write_tim(tmp_path)
    psr = plain.pulsar(RADIO, few, tmp_path, tim=tim)
    photon, radio, model = psr.is_photon, ~psr.is_photon, plain.pint_model(RADIO)
    assert radio.sum() == 40 and (np.diff(psr.toas) >= 0).all()
    truth = np.empty(len(photon))
    truth[photon], truth[radio] = (
        plain.pint_phases(model, toas),
        plain.pint_phases(model, radio_truth(psr, tim)),
    )
    assert plain.apart(psr, truth) < 2e-9
    assert np.isnan(psr.weights[radio]).all() and np.isnan(psr.energies[radio]).all()
    assert np.array_equal(psr.weights[photon], psr.events.weights) and np.isnan(psr.toaerrs[photon]).all()
    assert np.allclose(psr.toaerrs[radio], 1.5e-6, atol=0)
    assert np.allclose(psr.freqs[radio], 400 + 37 * (psr.tim_lines[radio] - 2))
    assert set(psr.backend_flags[radio]) == {"A_X", "B_X"} and set(psr.backend_flags[photon]) == {"LAT"}
    for name in ("DM", "FD1", "JUMP1"):
        column = psr.Mmat[:, psr.fitpars.index(name)]
        assert not column[photon].any() and column[radio].any()
    delta = plain.random_offsets(psr)
    moved = psr.refit(dict(zip(psr.fitpars, delta, strict=True)))
    assert plain.spread(psr, moved.phases - psr.phases + psr.spin_frequencies * (psr.Mmat @ delta)) < 2e-9


@pytest.mark.parametrize(
    ("options", "centre", "width"),
    [({"offset": 0.5}, 0.5, 0.02), ({"flags": "-padd 0.25"}, 0.25, 0.02), ({"numbered": True}, 0, 1.02)],
)
def test_radio_residuals_count_pulses(options, centre, width, few, tmp_path):
    psr = plain.pulsar(RADIO, few, tmp_path, tim=write_tim(tmp_path, **options))
    turns = (psr.residuals * psr.spin_frequencies)[~psr.is_photon]
    assert abs(np.median(turns)) == pytest.approx(centre, abs=0.01)
    assert np.ptp(turns) == pytest.approx(width, abs=0.02)


def test_radio_rows_that_cannot_be_used_are_reported(few, tmp_path):
    tim = write_tim(tmp_path)
    with pytest.warns(ResultWarning, match="radio-to-gamma offset"):
        plain.pulsar(RADIO + "JUMP -fe B 0 1\n", few, tmp_path, tim=tim)
    with pytest.warns(ResultWarning, match="not phase-connected"):
        plain.pulsar(RADIO.replace("205.5306", "205.5307"), few, tmp_path, tim=tim)
    with pytest.warns(ResultWarning, match="radio TOAs only"):
        psr = plain.pulsar(RADIO + "JUMP MJD 55000 56000 0 1\n", few, tmp_path, tim=tim)
    assert not psr.Mmat[psr.is_photon, psr.fitpars.index("JUMP2")].any()


def test_a_joint_pulsar_is_saved_whole(few, tmp_path):
    psr = plain.pulsar(RADIO, few, tmp_path, tim=write_tim(tmp_path, numbered=True))
    psr.save(tmp_path / "joint.feather")
    (tmp_path / "radio.tim").unlink()
    loaded = GammaPulsar.load(tmp_path / "joint.feather").refit({"DM": 1e-3})
    assert np.allclose(loaded.residuals, psr.refit({"DM": 1e-3}).residuals, rtol=0, atol=1e-10)
    assert list(loaded.noisedict.values()) == [1.25]
    assert np.array_equal(loaded.tim_files, psr.tim_files)
    assert np.array_equal(loaded.backend_flags, psr.backend_flags)


def test_nanograv_toas_beside_the_photons(data):
    par, tim = (next(data.glob(f"J0030+0451/*NANOGrav*.{kind}")) for kind in ("par", "tim"))
    psr = GammaPulsar(par, plain.EXAMPLE, tim=tim, ephem="DE421")
    radio, toas = ~psr.is_photon, radio_truth(psr, tim)
    assert psr.is_photon.sum() == 6973 and len(psr.dmx) > 10
    with optional_clocks():
        truth = Residuals(toas, psr.par.model, subtract_mean=False).time_resids.to_value("s")
    assert np.abs(psr.residuals[radio] - truth).max() < 2e-9
    for name in ("ELONG", "PX", "DMX_0005", "JUMP1"):
        column = psr.Mmat[radio, psr.fitpars.index(name)]
        with optional_clocks():
            truth = -psr.par.model.d_phase_d_param(toas, None, name).value / psr.spin_frequency
        assert np.abs(column - truth).max() < 1e-8 * np.abs(truth).max()


@pytest.mark.parametrize(("site", "with_radio"), [("@", True), ("@", False), ("coe", False)])
def test_photons_follow_the_clock_of_the_par_file(data, few, tmp_path, with_radio, site):
    text = re.sub(r"TZRSITE \S+", f"TZRSITE {site}", RADIO.replace("TT(TAI)", "TT(BIPM2021)"))
    psr = plain.pulsar(text, few, tmp_path, tim=write_tim(tmp_path) if with_radio else None)
    toas, model = plain.pint_toas(few, include_bipm=True, bipm_version="BIPM2021"), plain.pint_model(text)
    with optional_clocks("BIPM2021"):
        truth = model.phase(toas, abs_phase=True).frac.value
    assert np.abs(plain.wrapped(psr.phases[psr.is_photon] - truth)).max() < 2e-9 * psr.spin_frequency
    psr.save(tmp_path / "saved.feather")
    assert plain.apart(GammaPulsar.load(tmp_path / "saved.feather").refit({}), psr.phases) < 2e-9


@pytest.mark.parametrize(
    ("clock", "cause"), [("TT(BIPM1999)", "tai2tt_bipm1999.clk"), ("UTC(NIST)", "cannot")]
)
def test_a_clock_that_photons_cannot_follow_is_replaced_aloud(few, toas, tmp_path, clock, cause):
    psr = plain.pulsar(RADIO.replace("TT(TAI)", clock), few, tmp_path)
    assert re.search(rf"{re.escape(clock)}.*{cause}.*TT\(TAI\) instead", " ".join(psr.notices))
    assert plain.apart(psr, plain.pint_phases(RADIO, toas)) < 2e-9
    assert clock not in psr.parfile
