import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pint.templates.lcprimitives import LCGaussian, LCLorentzian, LCVonMises
from pint.templates.lctemplate import LCTemplate

from enterprise_gamma import notices
from enterprise_gamma.data.events.templates import Template, read_template
from enterprise_gamma.errors import InputError
from tests.data.events.test_templates import PHASES, density

PEAKS = [(0.5, 0.3, 0.08), (0.2, 0.7, 0.05)]
"""Amplitude, phase and FWHM."""
HEADS = ["const = 25\n", "# gauss\n", "# vonmises\n", "# lorentzian\n", ""]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("signed") / "a.template"

    def read_peaks(head, peaks=()):
        lines = (f"phas{n} = {c}\nfwhm{n} = {f}\nampl{n} = {a}\n" for n, (a, c, f) in enumerate(peaks, 1))
        path.write_text(head + "".join(lines))
        return read_template(path)

    return read_peaks


def curve(peaks):
    amplitudes, centres, fwhms = np.transpose(peaks)
    return density(Template(amplitudes, centres, fwhms / np.sqrt(8 * np.log(2))))


def assert_same_shape(template, truth):
    assert template.amplitudes.min() > 0 and template.amplitudes.sum() <= 1 + 1e-12
    found, wanted = ((values - values.min()) / np.ptp(values) for values in (density(template), truth))
    np.testing.assert_allclose(found, wanted, rtol=0, atol=0.02)


@pytest.mark.parametrize("head", HEADS)
@pytest.mark.parametrize("empty", [(0, 0, 0), (-0.0, 0.5, -0.01), (0, 731.0, 55.0)])
def test_a_peak_of_no_amplitude_is_left_out_whatever_its_width(read, head, empty):
    with notices.collected() as said:
        template = read(head, [PEAKS[0], empty, PEAKS[1]])
    np.testing.assert_array_equal(density(template), density(read(head, PEAKS)))
    assert any("left out 1 peak" in line for line in said)


@settings(max_examples=8, deadline=None)
@given(
    st.floats(0, 1), st.floats(-0.06, 0.06), st.floats(0.02, 0.07), st.floats(0.01, 0.3), st.integers(-3, 4)
)
def test_presto_notches_are_fitted_away_at_any_phase_and_flux(read, turn, offset, fwhm, depth, power):
    notch = (-depth * 0.5 * fwhm / 0.08, 0.3 + offset, fwhm)
    peaks = [(a * 10.0**power, (c + turn) % 1, f) for a, c, f in [*PEAKS, notch]]
    template = read("const = 25\n", peaks)
    assert_same_shape(template, curve(peaks))
    assert template.amplitudes.sum() == pytest.approx(1)


@pytest.mark.parametrize("dip", [(-0.03, 0.0, 0.06), (-0.9, 0.5, 0.4)])
def test_a_dip_below_prestos_baseline_is_kept(read, dip):
    assert_same_shape(read("const = 25\n", [*PEAKS, dip]), curve([*PEAKS, dip]))


@pytest.mark.parametrize("kind", [LCGaussian, LCVonMises, LCLorentzian])
@pytest.mark.parametrize("listing", [False, True])
def test_shares_keep_their_size_in_each_of_pints_shapes(read, kind, listing):
    widths = {LCGaussian: (0.04, 0.015), LCVonMises: (0.06, 0.01), LCLorentzian: (0.3, 0.1)}[kind]
    wide, narrow = kind(p=[widths[0], 0.98]), kind(p=[widths[1], 0.99])
    truth = 0.45 + 0.6 * wide(PHASES) - 0.05 * narrow(PHASES)
    positive = LCTemplate([wide, narrow], [0.6, 0.05])
    if listing:
        text = str(positive).replace("0.0500 +", "-0.0500 +")
    else:
        text = f"# {kind.__name__[2:]}\n" + positive.prof_string().replace("ampl2 = ", "ampl2 = -")
    with notices.collected() as said:
        template = read(text)
    assert template.amplitudes.min() > 0 and "1 of the 2 peaks are negative" in said[-1]
    np.testing.assert_allclose(density(template), truth, rtol=0, atol=0.02 * np.ptp(truth))


def test_a_negative_width_turns_a_presto_peak_over(read):
    template = read("const = 25\n", [(-0.5, 0.3, -0.08), PEAKS[1]])
    np.testing.assert_array_equal(density(template), density(read("const = 25\n", PEAKS)))


@pytest.mark.parametrize(
    ("head", "peaks", "cause"),
    [
        ("# gauss\n", [*PEAKS, (-0.2, 0.1, 0.02)], "negative at phase 0.100"),
        ("# gauss\n", [(0.5, 0.3, -0.1)], "fwhm1 is -0.1"),
        ("const = 25\n", [(2, 0.3, 0.1), (-2, 0.3, 0.1)], "cancel"),
        ("const = 25\n", [*PEAKS * 10, (-0.01, 0.3, 0.1)], "over 20 peaks"),
        ("# gauss\ndphas1 = 0.1\n", [*PEAKS, (-0.01, 0.3, 0.1)], "slopes"),
    ],
)
def test_what_is_no_profile_is_refused(read, head, peaks, cause):
    with pytest.raises(InputError, match=rf"a\.template.*{cause}"):
        read(head, peaks)
