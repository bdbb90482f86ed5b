"""Tim files as tempo2 reads them."""

import astropy.units as u
import numpy as np
import pytest
from enterprise.signals import gp_signals, parameter, selections, signal_base, white_signals
from pint.toa import get_TOAs_array

import enterprise_gamma as eg
from enterprise_gamma import simulation
from enterprise_gamma.compat.pint_offline import quiet_pint
from tests.data.timing.tempo2.twins import (
    COUNT,
    DISPERSION,
    F0,
    FREQS,
    MJDS,
    TEMPO2,
    assert_same,
    gap,
    lines,
    padded,
    read,
    tim,
)
from tests.data.timing_samples import PAR

SETTINGS = {"ephem": "DE421", "include_bipm": False}
ODD = np.arange(COUNT) % 2
FIRST, REST = "".join(lines()[:8]), "".join(lines()[8:])


def on_odd(flags):
    return tim(np.where(ODD, flags, ""))


def between(text):
    return f"FORMAT 1\n{FIRST}{text}\n{REST}"


TWINS = {
    "addsat": (on_odd("-addsat +1"), tim(late=ODD)),
    "radd": (on_odd("-radd 2e-5"), padded(2e-5 * ODD)),
    "padd twice": (on_odd("-padd 0.01 -padd 0.02"), padded(0.03 / F0 * ODD)),
    "C before a name": (between("Cx.ar 1400 55000.5 1 coe"), tim()),
    "C before text": (between("C??? lost\nCable swapped here"), tim()),
    "stray flags": (between(" -padd 0.25"), tim()),
    "TIME with flags": (between("TIME -1 -be Y"), tim(late=-1.0 * (np.arange(COUNT) >= 8))),
    "ITOA": (
        "".join(f"T{k:<8}{MJDS[k]:.6f}0000000{1:6.2f}{FREQS[k]:11.4f}{0:10.6f}  GB\n" for k in range(COUNT)),
        tim(site="gbt"),
    ),
}


@pytest.mark.parametrize("name", TWINS)
def test_a_tim_file_means_what_its_twin_means_to_pint(name):
    assert_same(read(TEMPO2, TWINS[name][0]), read(PAR, TWINS[name][1]))


@pytest.mark.parametrize(("flag", "offset"), [("-dmo 0.004", 0.004), ("-dm 12.501", 0.001)])
def test_flags_change_the_dm_of_a_toa(flag, offset):
    psr = read(TEMPO2, on_odd(flag))
    assert gap(psr, read(), -DISPERSION * offset * ODD / psr.freqs**2) < 1e-9


def test_flags_that_pint_ignored_in_its_own_fit_are_a_warning():
    psr = read(f"# PINT_version: 1.1\n{PAR}", on_odd("-addsat 1"))
    assert_same(psr, read(PAR))
    assert "-addsat is not applied" in psr.warned


@pytest.mark.parametrize(
    ("flags", "jumps"), [("-j A -j B", ("-j A", "-j B")), ("-B x -b y", ("-B x", "-b y"))]
)
def test_every_jump_that_matches_a_flag_applies(flags, jumps):
    text = "JUMP {} 1e-5 1\nJUMP {} 2e-5 0\nJUMP -B y 1e-3 0\n".format(*jumps)
    assert_same(read(TEMPO2 + text, on_odd(flags)), read(PAR + "JUMP -x 1 3e-5 1\n", on_odd("-x 1")))


def test_commands_end_with_their_file():
    inner = ("in.tim", f"FORMAT 1\nEFAC 2\nEQUAD 0.75\nTIME 1\n{FIRST}")
    psr = read(TEMPO2, f"FORMAT 1\nINCLUDE in.tim\n{REST}", inner)
    assert np.allclose(psr.toaerrs * 1e6, [2.5] * 8 + [1] * 12)
    assert gap(psr, read(PAR, tim(late=1.0 * (np.arange(COUNT) < 8)))) < 1e-9


def test_pulse_numbers_count_only_with_track_and_may_be_missing():
    plain = read()
    with quiet_pint():
        toas = get_TOAs_array(MJDS.astype(str).astype(np.longdouble), "coe", freqs=FREQS * u.MHz, **SETTINGS)
        phase = plain.par.model.phase(toas)
    turns = (phase.int + phase.frac).value - F0 * plain.residuals
    numbers = np.rint(turns - turns[0])
    flags = [f"-pn {int(number) - 2 * (k == 3)}" if k < 9 else "" for k, number in enumerate(numbers)]
    ignored, tracked = (read(TEMPO2 + line, tim(flags)) for line in ("", "TRACK -2\n"))
    assert np.array_equal(ignored.residuals, plain.residuals)
    turns = (tracked.residuals - plain.residuals) * F0
    assert np.allclose(turns - turns[-1], 2 * (np.arange(COUNT) == 3), atol=1e-6)


def test_arecibo_in_utc_takes_no_clock_file():
    clock = ("ao2gps.clk", "# UTC(AO) UTC(GPS)\n54000 0\n56000 4e-5\n")
    raw, corrected = (read(TEMPO2, tim(site=site), clock) for site in ("ao", "aoutc"))
    assert gap(raw, corrected, 4e-5 * (MJDS - 54000) / 2000) < 4e-9  # the Earth's speed scales it


def test_a_clock_is_held_past_its_end_with_a_warning():
    def at_parkes(rows):
        return read(TEMPO2, tim(site="pks"), ("pks2gps.clk", f"# UTC(PKS) UTC(GPS)\n54000 8e-6\n{rows}"))

    ended, whole = at_parkes("55000 8e-6\n"), at_parkes("56000 8e-6\n")
    assert_same(ended, whole)
    assert "outside the clock file pks2gps.clk" in ended.warned and not whole.warned


def test_wideband_measurements_reach_enterprise(tmp_path):
    toas = tim([f"-f x -pp_dm {12.5 + 1e-4 * k} -pp_dme 2e-4" for k in range(COUNT)])
    psr = read(PAR + "DMX_0001 0 1\nDMXR1_0001 54000\nDMXR2_0001 56000\n", toas)
    assert "wideband" in psr.warned
    backends = selections.Selection(selections.by_backend)
    model = white_signals.MeasurementNoise(efac=parameter.Constant(1e3)) + gp_signals.WidebandTimingModel(
        dmefac=parameter.Constant(1.0),
        log10_dmequad=parameter.Constant(-9),
        dmjump=parameter.Uniform(-1, 1),
        dmjump_selection=backends,
    )
    pta = signal_base.PTA([model(psr)])
    jumps = np.array([-2e-3, 0, 2e-3])
    assert np.ptp([pta.get_lnlikelihood([jump]) for jump in jumps]) > 0
    signal = pta.pulsarmodels[0].signals[-1]
    assert np.allclose(signal._dm, 12.5 + 1e-4 * np.arange(COUNT))
    with pytest.raises(eg.ModelError, match=r"[Ww]ideband"):
        eg.sample(eg.PTA([model(psr)]), tmp_path)


def test_a_mock_of_a_tempo2_pulsar_reads_back(tmp_path):
    like = read(
        TEMPO2 + "JUMP -B x 1e-4 0\nJUMP -j b 2e-4 0\n", on_odd("-B x -j a -j b -radd 1e-4 -addsat 1")
    )
    mock = simulation.radio_pulsar(1, like=like, offsets={"F1": 1e-15})
    paths = mock.write(tmp_path)
    again = eg.read_radio(paths["par"], paths["tim"])
    assert np.ptp(mock.psr.residuals) * F0 > 1
    assert np.ptp(again.residuals - mock.psr.residuals) < 2e-9
