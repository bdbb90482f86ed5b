"""Photon timing against shoogle: the same photons, starting profile and priors, with every core for each in turn."""

import argparse
import json
import sys
import tempfile
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import enterprise_gamma as eg
from benchmarks.peers import install
from benchmarks.peers.compare import Chains, judge, posterior_differences
from benchmarks.peers.processes import run_logged
from benchmarks.peers.report import data_folder

TARGET_ESS = 1000
_COMMAND = "import sys; from enterprise_gamma.cli.main import main; sys.exit(main())"
_ANY_FT2 = "J0030+0451/lat_spacecraft_weekly_w323_p202_v001.fits"
"""shoogle insists on a spacecraft file, which geocentred photons do not use."""


@dataclass(frozen=True)
class PhotonSet:
    """A folder of the public data, the files in it, and the column of weights."""

    folder: str
    par: str
    template: str
    priors: str | None
    weights: str

    def paths(self) -> list[Any]:
        """Of the par file, events, template and priors (or None)."""
        names = (self.par, "geocentred.fits", self.template, self.priors)
        return [name and str(data_folder() / self.folder / name) for name in names]


SETS = {
    "J1526": PhotonSet("J1526-2744", "J1526-2744.par", "J1526-2744_template.txt", None, "4FGL J1526.6-2743"),
    "B1957": PhotonSet(
        "B1957+20",
        *(f"B1957+20_shoogle_input.{end}" for end in ("par", "prof", "priors")),
        "4FGL J1959.5+2048",
    ),
}


def compare(case: str, options: argparse.Namespace) -> dict[str, Any]:
    """Our long run comes first, and so leaves Numba's cache warm for the run that is timed as a whole."""
    ours = _fit(case, options.ess, options)[0]
    short, wall = _fit(case, TARGET_ESS, options)
    whole = {"ours": wall, "stages": short.facts["seconds"]}
    if case == options.cold:
        with tempfile.TemporaryDirectory() as empty:
            whole["cold"] = _fit(case, TARGET_ESS, options, NUMBA_CACHE_DIR=empty)[1]
    print(
        f"Ours: {ours.speed['ess_per_second']:.0f} ESS a second; {wall:.1f} s from the files.\n", flush=True
    )
    peer = _shoogle(case, options)
    seconds, rate = peer.facts["seconds"], peer.speed["ess_per_second"] or float("nan")
    whole["peer"] = seconds["load"] + seconds["warm_up"] + TARGET_ESS / rate
    return judge(ours, peer, posterior_differences(ours.draws, peer.draws)) | {"from_files": whole}


def _fit(case: str, ess: float, options: argparse.Namespace, **variables: str) -> tuple[Chains, float]:
    """``enterprise-gamma fit`` in a new process, and its wall time with imports, figures and report."""
    par, events, template, priors = SETS[case].paths()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _COMMAND, "fit", par, events, "--weights", SETS[case].weights]
        command += ["--template", template, *(["--priors", priors] if priors else [])]
        command += ["--ess", ess, "--seed", options.seed, "--out", Path(folder, "run")]
        wall = run_logged(command, options.out / f"{case}-ours.log", **variables)
        run = eg.load(Path(folder, "run"))
        chains = Chains.of_run(run, len(run.phases))
    chains.draws.pop("timing_Offset", None)  # The profile's centres take its place.
    return chains, wall


def _shoogle(case: str, options: argparse.Namespace) -> Chains:
    saved = options.out / f"{case}-peer.npz"
    if not (options.reuse and saved.exists()):
        inputs = dict(
            zip(("parfile", "ft1file", "templatefile", "priorfile"), SETS[case].paths(), strict=True)
        )
        inputs |= {"ft2file": str(data_folder() / _ANY_FT2), "weightfield": SETS[case].weights, "wmin": 0.0}
        task = {"inputs": inputs, "seconds": getattr(options, f"{case}_seconds"), "seed": options.seed}
        task |= {"de421": str(files("skyfield_data") / "data" / "de421.bsp"), "out": str(saved)}
        driver = Path(__file__).with_name("shoogle_driver.py")
        run_logged([install.shoogle_python(), "-P", driver, json.dumps(task)], saved.with_suffix(".log"))
    return Chains.load(saved)
