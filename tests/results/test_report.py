import argparse
import base64
from html.parser import HTMLParser

import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma.cli import options
from enterprise_gamma.cli.main import main
from enterprise_gamma.photons import figures as photons
from enterprise_gamma.sampler import chain
from tests import small_models as models
from tests.results.test_run import ROWS, stock_directory

pytestmark = pytest.mark.filterwarnings("ignore:.*NOT CONVERGED")
NAME = "<script>alert('$\\x$')</script><img src=x>&amp;"
SHORT = models.QUICK | {"ess": 20, "max_draws": 100}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pictures, self.text = set(), {}, ""
        self.feed(path.read_text(encoding="utf-8").partition("</style>")[2])

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        found = dict(attributes)
        assert found.get("href", "#").startswith("#")
        if "src" in found:
            picture = base64.b64decode(found["src"].removeprefix("data:image/png;base64,"), validate=True)
            assert picture.startswith(b"\x89PNG")
            self.pictures[found["alt"]] = picture

    def handle_data(self, data):
        self.text += data


def test_a_name_with_html_stays_text(tmp_path):
    run = eg.sample(models.outliers(NAME), tmp_path, **SHORT | {"ess": 1000})
    page = Page(run.report())
    assert "script" not in page.tags and page.text.strip().startswith(f"{NAME}Not to be trusted")
    assert list(page.pictures) == ["Outliers", "Noise", "Corner plot", "Traces"]
    assert "NOT TO BE TRUSTED" in eg.figures.residuals(run).get_suptitle()


def test_a_command_ends_with_the_report_of_its_photons(tmp_path, capsys):
    run = eg.sample(models.photons(energy_dependent=True), tmp_path, **SHORT | {"figures": True})
    assert (
        options.finish(run, argparse.Namespace(quiet=False)) == 0 and "report.html" in capsys.readouterr().out
    )
    page = Page(tmp_path / "report.html")
    assert list(page.pictures) == [
        "Phaseogram",
        "Signal through time",
        "Profile by energy",
        "Noise",
        "Corner plot",
        "Traces",
    ]
    assert page.pictures["Phaseogram"] == (tmp_path / "phaseogram.png").read_bytes()
    assert (
        page.text.index("Converged")
        < page.text.index("timing_F0")
        < page.text.index(run.facts["timing"]["F0"][0])
    )
    over_all_energies = photons._peaks(run, np.arange(600)).mean(axis=0)
    assert over_all_energies == pytest.approx(run.arrays["profile"], rel=0.03)

    args = argparse.Namespace(out=str(tmp_path), template=str(run.template), overwrite=True)
    with pytest.raises(eg.RunError, match=r"template\.txt is an input"):
        options.sample(None, args)


def test_a_failed_run_has_a_report(tmp_path, monkeypatch, capsys):
    def fail(self):
        raise eg.RunError("A CHAIN HAS LOST THE PULSE")

    monkeypatch.setattr(chain.PulsarChain, "warm_up", fail)
    with pytest.raises(eg.RunError):
        eg.sample(models.radio(), tmp_path, **SHORT)
    assert main(["report", str(tmp_path)]) == 3 and "LOST THE PULSE" in capsys.readouterr().out
    page = Page(tmp_path / "report.html")
    assert "Failed: not to be trustedA CHAIN HAS LOST" in page.text and not page.pictures
    for name in eg.figures.__all__:
        with pytest.raises(eg.RunError):
            getattr(eg.figures, name)(eg.load(tmp_path))


def test_a_stock_array_has_a_report(tmp_path):
    stock_directory(tmp_path, np.hstack([ROWS[:, :2] + 3, ROWS]))
    (tmp_path / "pars.txt").write_text("J0030+0451_gamma\nB1937+21_gamma\ngw_log10_rho_0\ngw_log10_rho_1\n")
    assert main(["report", "-q", str(tmp_path), "--burn", "0.1", "-o", str(tmp_path / "page.html")]) == 0
    page = Page(tmp_path / "page.html")
    assert "Array of 2 pulsars" in page.text and "1 chain of 900 draws" in page.text
    assert list(page.pictures) == ["Free spectra", "Pulsars", "Corner plot", "Traces"]
    run = eg.load(tmp_path)
    (axes,) = eg.figures.pulsars(run).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["B1937+21", "J0030+0451"]
    assert axes.lines[0].get_xdata() == pytest.approx(np.median(ROWS[250:, :2], axis=0) + 3)
    for target in (tmp_path / "pars.txt", tmp_path / "absent" / "page.html"):
        assert main(["report", str(tmp_path), "-o", str(target)]) == 2
    with pytest.raises(eg.InputError, match="names from"):
        eg.figures.corner(run, ["other"])


def test_the_corner_regions_hold_their_shares_on_a_thin_ridge(tmp_path):
    rows = np.random.default_rng(0).standard_normal((4000, 6))
    rows[:, 1] = 1e-19 * (rows[:, 0] + 0.02 * rows[:, 1])
    stock_directory(tmp_path, rows)
    axes = eg.figures.corner(eg.load(tmp_path, burn=0), ["J0030+0451_efac", "gw_log10_A"]).axes[1]
    assert axes.get_ylabel() == "gw_log10_A / 1e-19"
    inside = axes.collections[0].get_paths()[1].contains_points(rows[:, :2] * [1, 1e19])
    assert inside.mean() == pytest.approx(0.68, abs=0.04)
