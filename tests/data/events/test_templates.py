import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pint.config import examplefile
from pint.templates.lcprimitives import LCGaussian, LCGaussian2, LCLorentzian, LCVonMises
from pint.templates.lctemplate import LCTemplate, prim_io

from enterprise_gamma import notices
from enterprise_gamma.data.events.templates import Template, format_template, read_template
from enterprise_gamma.errors import InputError

PHASES = np.linspace(0, 1, 2000, endpoint=False)
PEAK = "phas1 = 0.3 +/- 0\nfwhm1 = 0.1 +/- 0\nampl1 = 0.6 +/- 0\n"
TWO_PEAKS = Template([0.5, 0.3], [0.98, 0.4], [0.02, 0.1], [[0.1, -0.1], [0.01, 0], [-0.005, 0.02]])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("templates") / "a.template"

    def read_string(text):
        path.write_text(text)
        return read_template(path)

    return read_string


def density(template):
    z = (PHASES[:, None, None] + np.arange(-4, 5)[:, None] - template.centres) / template.widths
    peaks = np.exp(-0.5 * z**2).sum(axis=1) / (np.sqrt(2 * np.pi) * template.widths)
    return 1 + (peaks - 1) @ template.amplitudes


def assert_as_pint_reads(template, path):
    np.testing.assert_allclose(density(template), LCTemplate(*prim_io(str(path)))(PHASES), atol=1e-5)


def test_pints_example_has_the_profile_that_pint_sees():
    path = examplefile("templateJ0030.3gauss")
    with notices.collected() as said:
        assert_as_pint_reads(read_template(path), path)
    assert not said


@pytest.mark.parametrize(
    "name", ["J1526-2744/J1526-2744_template.txt", "B1957+20/B1957+20_shoogle_input.prof"]
)
def test_published_templates(data, name):
    assert_as_pint_reads(read_template(data / name), data / name)


def test_pint_reads_what_we_write(tmp_path):
    path = tmp_path / "out.template"
    path.write_text(format_template(TWO_PEAKS, Template([0.01, 0.02], [0.003, 0.004], [0.001, 0.002])))
    assert_as_pint_reads(TWO_PEAKS, path)
    np.testing.assert_allclose(
        [peak.errors for peak in prim_io(str(path))[0]], [[1e-3, 3e-3], [2e-3, 4e-3]], 1e-6
    )


@given(st.integers(1, 12), st.booleans(), st.integers(0, 1000))
def test_round_trip(read, count, sloped, seed):
    rng = np.random.default_rng(seed)
    values = rng.dirichlet(np.ones(count + 1))[1:], rng.uniform(size=count), rng.uniform(1e-3, 0.5, count)
    slopes = rng.normal(0, 0.1, (3, count)) if sloped else None
    back = read(format_template(Template(*values, slopes)))
    np.testing.assert_allclose([back.amplitudes, back.centres, back.widths], values, atol=1e-9)
    assert back.slopes is None if slopes is None else np.allclose(back.slopes, slopes, atol=1e-9)


def test_presto_areas_are_scaled_and_the_baseline_dropped(read):
    rule = "-" * 38
    text = (
        f"{rule}\nMulti-Gaussian Fit by pygaussfit.py of a.pfd\n{rule}\ngaussians: 2\nDOF: 121\n{rule}\n"
        " const = 600.0 +/- 1.0\n phas1 = 0.25 +/- 0.001\n fwhm1 = 0.05 +/- 0.001\n ampl1 = 30.0 +/- 0.4\n"
        f" phas2 = -0.25 +/- 0.001\n fwhm2 = 0.1 +/- 0.001\n ampl2 = 10.0 +/- 0.4\n{rule}\n"
    )
    with notices.collected() as said:
        template = read(text)
    np.testing.assert_allclose([template.amplitudes, template.centres], [[0.75, 0.25], [0.25, 0.75]])
    np.testing.assert_allclose(template.widths, np.array([0.05, 0.1]) / 2.35482, rtol=1e-5)
    assert "flux units" in said[0]


@pytest.mark.parametrize(
    ("text", "amplitude", "notice"),
    [
        (f"const = 0.4\n{PEAK}", 0.6, ""),
        (f"const = 0.01\n{PEAK}", 1.0, "flux units"),
        (f"# gauss\nconst = 0.01\n{PEAK}", 0.6, "do not sum to 1"),
        (f"# gauss\n{PEAK}phas2 = 0.5\nfwhm2 = 0.1\nampl2 = 0\n", 0.6, "zero amplitude"),
        ("# GAUSS\nAMPL1=6D-1  # share\n\nFWHM1\t0.1\nphas1: 0.3 +- 0.1", 0.6, ""),
    ],
)
def test_amplitudes(read, text, amplitude, notice):
    with notices.collected() as said:
        assert read(text).amplitudes == pytest.approx([amplitude])
    assert notice in said[0] if notice else not said


@pytest.mark.parametrize(
    ("label", "peak"),
    [("vonmises", LCVonMises(p=[width, 0.97])) for width in (0.002, 0.1, 1.2)]
    + [("Lorentzian", LCLorentzian(p=[width, 0.2])) for width in (0.01, 0.1, 0.5)],
)
def test_other_shapes_are_refitted_within_the_stated_error(read, label, peak):
    truth = LCTemplate([peak], [0.8])
    with notices.collected() as said:
        template = read(f"# {label}\n{truth.prof_string()}")
    stated = float(said[0].split("more than ")[1].split("%")[0]) / 100
    error = np.abs(density(template) - truth(PHASES)).max() / (0.8 * peak(PHASES).max())
    assert error == pytest.approx(stated, abs=2e-3)
    assert stated <= 0.02
    assert template.amplitudes.sum() <= 0.8 + 1e-12


def test_pints_printed_listing_of_mixed_peaks(read):
    peaks = [LCGaussian(p=[0.03, 0.1]), LCVonMises(p=[0.05, 0.4]), LCLorentzian(p=[0.2, 0.7])]
    truth = LCTemplate(peaks, [0.2, 0.3, 0.4])
    np.testing.assert_allclose(density(read(str(truth))), truth(PHASES), atol=0.02 * truth(PHASES).max())
    with pytest.raises(InputError, match="cut short"):
        read(str(truth).split("P3 --")[0])
    with pytest.raises(InputError, match="Gaussian2, which is not supported"):
        read(str(LCTemplate([LCGaussian2()], [0.5])))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("F0 200 1\n", "not a template"),
        ("# fourier\n0.1 0.2\n", "not supported"),
        (f"# lorentzian2\n{PEAK}", "not supported"),
        (PEAK + "phas2 = 0.5\n", "no ampl2"),
        (PEAK + PEAK, "line 4: phas1 is given twice"),
        (PEAK.replace("0.1", "0,1"), "line 2: .*decimal point"),
        (PEAK.replace("0.1", "0"), "fwhm1 is 0"),
        (PEAK.replace("0.3", "108"), "phase in turns"),
        (PEAK.replace("0.6", "-0.6"), "negative"),
        (PEAK.replace("0.6", "0"), "every amplitude is zero"),
        (format_template(TWO_PEAKS).replace("version 1", "version 2"), "upgrade"),
    ],
)
def test_bad_templates_are_named(read, text, cause):
    with pytest.raises(InputError, match=rf"a\.template.*{cause}"):
        read(text)


def test_a_file_cut_anywhere_is_refused(read):
    text = format_template(TWO_PEAKS)
    for length in range(text.rindex("\n" + "-" * 25)):
        with pytest.raises(InputError):
            read(text[:length])


def test_mismatched_arrays_are_refused():
    with pytest.raises(InputError, match="for each peak"):
        Template([0.5], [0.1, 0.2], [0.1])
    with pytest.raises(InputError, match="slopes"):
        Template([0.5], [0.1], [0.1], [0, 0, 0])
