"""The manual's ``python`` blocks and the examples run, its links lead somewhere, and it names all that is public."""

import json
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma.cli.main import COMMANDS, build_parser
from enterprise_gamma.data.demo import write_demo_files

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NANOGRAV = ROOT / "examples" / "nanograv_15yr.py"
EXAMPLES = sorted({*(ROOT / "examples").glob("*.py")} - {NANOGRAV})
REFERENCE = (ROOT / "docs" / "reference.md").read_text()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    titles = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """A working directory that holds the demo's my.par, my_ft1.fits and my.template."""
    write_demo_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


def finished_runs(folder):
    runs = [eg.load(record.parent) for record in folder.rglob("run.json")]
    assert all(run.manifest["status"] == "finished" for run in runs)
    return runs


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem
)
def test_the_code_of_a_page_runs_in_order(page, scratch):
    names = {"__name__": "__main__"}
    for number, block in enumerate(blocks(page, "python"), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), names)
    assert all(run.converged for run in finished_runs(scratch) if run.manifest["sampler"] == "eg.sample")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.stem)
def test_an_example_runs(example, scratch, monkeypatch):
    small = ["--iterations", "4000"] if example.stem == "ptmcmc_outliers" else []
    monkeypatch.setattr(sys, "argv", [str(example), "out", *small])
    runpy.run_path(str(example), run_name="__main__")
    assert list((scratch / "out").rglob("*.png")) + finished_runs(scratch / "out")


@pytest.mark.slow
def test_the_nanograv_example_gives_the_published_values(data, tmp_path, monkeypatch):
    published = json.loads((data.parent / "reference/ng15.json").read_text())
    monkeypatch.setattr(sys, "argv", [str(NANOGRAV), str(tmp_path), str(data / "ng15/fourier.npz")])
    results = runpy.run_path(str(NANOGRAV), run_name="__main__")["results"]
    assert all(run.converged for run in finished_runs(tmp_path))
    for folder, name, key in (
        ("hd", "log10_A", "log10_A"),
        ("hd", "gamma", "gamma"),
        ("hd_13_3", "log10_A", "log10_A_at_13_3"),
    ):
        draws = eg.load(tmp_path / folder).posterior[f"gw_{name}"]
        assert np.median(draws) == pytest.approx(published["hd"][key][1], abs=0.1 * draws.std())
    assert 150 < np.exp(results["correlations"].log_bayes_factor) < 275
    points = np.quantile(results["optimal"].shifted_snr, [0.99, 0.999])
    np.testing.assert_allclose(
        points, [published["phase_shift_snr"][key] for key in ("0.99", "0.999")], atol=0.1
    )
    for name, key in (("dropout", "curn"), ("dropout_hd", "hd")):
        ratios = [value / published["dropout"][psr][key] for psr, value in results[name].factors.items()]
        assert np.sqrt(np.mean(np.log10(ratios) ** 2)) < 0.06


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_fragments_compile_commands_parse_and_links_lead_somewhere(page):
    for block in blocks(page, "py"):
        compile(block, page.name, "exec")
    for block in blocks(page, "sh"):
        for words in re.findall(r"enterprise-gamma ([a-z][^#\n]*)", block.replace("\\\n", " ")):
            assert build_parser().parse_args(words.split()).command in COMMANDS
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_reference_has_every_public_name_and_command():
    public = [f"eg.{name}" for name in eg.__all__] + [f"enterprise-gamma {name}" for name in COMMANDS]
    assert [name for name in public if f"`{name}" not in REFERENCE] == []
    assert all(getattr(eg, name) for name in eg.__all__)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
