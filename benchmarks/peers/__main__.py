"""Run the peers and us in turn on the same inputs, priors and cores, and print the ratios.

    ENTERPRISE_GAMMA_DATA=FOLDER python -m benchmarks.peers [J1526 B1957 outliers array]

Run it from the checkout, on a quiet machine. The peers are installed from PyPI into .peers if they are not there.
ESS is ArviZ's bulk ESS: the smallest over timing, profile and noise parameters (for the array, that of the
background's amplitude). The exit code is 1 if any comparison failed, or if any posteriors disagree.
"""

import argparse
import json
import logging
import os
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path
from typing import Any

from benchmarks.peers.install import HOME
from benchmarks.peers.report import data_folder, machine, table

CASES = {"J1526": "photons", "B1957": "photons", "outliers": "outliers", "array": "arrays"}
"""The module of each."""
_PEER_SECONDS = {"J1526": 40, "B1957": 200, "outliers": 150}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=list(CASES), help="(default: all)")
    parser.add_argument(
        "--out", type=Path, default=HOME / "results", help="for JSON, logs and the peers' draws"
    )
    parser.add_argument("--ess", type=float, default=5000, help="of our long photon runs")
    parser.add_argument("--outlier-ess", type=float, default=1000, help="of our outlier run")
    for case, seconds in _PEER_SECONDS.items():
        parser.add_argument(f"--{case}-seconds", type=float, default=seconds, help="of the peer's sampling")
    parser.add_argument(
        "--array-options", default="", help='for benchmarks.arrays, as --array-options="--steps 9000"'
    )
    parser.add_argument(
        "--cold", default="J1526", help="the photon case to repeat with Numba's cache empty, or none"
    )
    parser.add_argument(
        "--reuse", action="store_true", help="take the peers' draws and times that are in --out"
    )
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"choose among {', '.join(CASES)}, not {', '.join(unknown)}")
    options.out = options.out.resolve()
    return options


def describe(result: dict[str, Any]) -> str:
    """One case as Markdown."""
    if "ours" not in result:
        return f"```\n{result['output'].strip()}\n```\n"
    ours, peer = result["ours"], result["peer"]
    keys = {"Data": "rows", "Sweeps": "sweeps", "ESS": "ess", "Slowest parameter": "slowest"}
    rows = [[title, ours[key], peer[key], ""] for title, key in keys.items()]
    for title, stages in (("Warm-up, s", ("prepare", "warm_up")), ("Sampling, s", ("sampling",))):
        rows.append(
            [title, *(sum(one["seconds"].get(stage, 0) for stage in stages) for one in (ours, peer)), ""]
        )
    rows.append(["ESS per second", ours["ess_per_second"], peer["ess_per_second"], result["ratio"]])
    notes = ["The peer: " + ", ".join(f"{name} {number}" for name, number in peer["versions"].items()) + "."]
    if whole := result.get("from_files"):
        title = "Files to 1,000 ESS, s (the peer's extrapolated)"
        rows.append([title, whole["ours"], whole["peer"], whole["peer"] / whole["ours"]])
        notes += _notes_on_whole_runs(whole, peer["seconds"]["load"])
    differences = result["differences"]
    notes.append(f"Of {len(differences)} statistics compared, the first three below differ most.")
    agreement = table(
        ["", "Ours", "Peer", "Standard errors apart"], differences[:3] + result.get("shown", [])
    )
    return "\n".join([table(["", "Ours", "Peer", "Ratio"], rows), *notes, "", agreement])


def _notes_on_whole_runs(whole: dict[str, Any], peer_load: float) -> list[str]:
    stages = whole["stages"] | {
        "imports, loading, figures and report": whole["ours"] - sum(whole["stages"].values())
    }
    parts = ", ".join(f"{stage.replace('_', '-')} {seconds:.1f} s" for stage, seconds in stages.items())
    notes = [
        f"The peer imports and loads in {peer_load:.0f} s, and draws no figures.",
        f"Our whole process: {parts}.",
    ]
    if "cold" in whole:
        notes.append(
            f"With Numba's cache empty it takes {whole['cold']:.0f} s: {whole['cold'] - whole['ours']:.0f} s more."
        )
    return notes


def run_case(case: str, options: argparse.Namespace) -> dict[str, Any]:
    """Measure, save and print. A failure is a result too, so that the other cases still run."""
    print(f"## {case}\n", flush=True)
    started, where = time.perf_counter(), machine()
    try:
        result = import_module(f"benchmarks.peers.{CASES[case]}").compare(case, options)
    except Exception:
        result = {
            "output": traceback.format_exc(),
            "ratio": float("nan"),
            "problems": ["THE COMPARISON FAILED."],
        }
    result |= {"machine": where, "peer_may_be_reused": options.reuse, "took": time.perf_counter() - started}
    (options.out / f"{case}.json").write_text(json.dumps(result, indent=1))
    print(describe(result), *(f"**{problem}**\n" for problem in result["problems"]), sep="\n", flush=True)
    return result


def main() -> int:
    options = parse()
    os.environ.setdefault("ENTERPRISE_GAMMA_CLOCK_DIR", str(data_folder() / "clock"))
    logging.disable(logging.WARNING)
    options.out.mkdir(parents=True, exist_ok=True)
    print(machine() + (". Saved runs of the peers are reused.\n" if options.reuse else ".\n"), flush=True)
    results = {case: run_case(case, options) for case in options.cases}
    rows = [
        [case, result["ratio"], "SEE ABOVE" if result["problems"] else "agree", result["took"]]
        for case, result in results.items()
    ]
    print("## Summary\n", table(["", "Ratio of ESS per second", "Posteriors", "Took, s"], rows), sep="\n")
    return int(any(result["problems"] for result in results.values()))


if __name__ == "__main__":
    sys.exit(main())
