"""Outliers in J1643-1224 against the Gibbs sampler of enterprise_outliers, with one core for each in turn.

The peer runs in this process, on a stock enterprise PTA with the stale prior cache mended. It starts at our
posterior median, and writes no files.
"""

import argparse
import contextlib
import io
import json
import runpy
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from enterprise.signals import gp_signals, signal_base
from threadpoolctl import threadpool_limits

import enterprise_gamma as eg
from benchmarks.outliers import small
from benchmarks.peers import install
from benchmarks.peers.compare import Chains, judge, posterior_differences, probability_differences
from benchmarks.peers.report import data_folder
from benchmarks.peers.shoogle_driver import Stopwatch, TimeIsUp
from enterprise_gamma.compat import enterprise_cache

_WARM_UP = 100
_MOST_SWEEPS_A_SECOND = 300


def compare(case: str, options: argparse.Namespace) -> dict[str, Any]:
    """Both samplers' speeds, and the agreement of timing, noise and each TOA's outlier probability."""
    psr, noise, _ = small(data_folder())
    model = gp_signals.TimingModel(use_svd=True) + noise
    with tempfile.TemporaryDirectory() as outdir:
        pta = eg.PTA([(model + eg.OutlierMixture())(psr)])
        run = eg.sample(
            pta, outdir, options.outlier_ess, options.seed, workers=1, progress=False, figures=False
        )
        ours = Chains.of_run(run, len(psr.toas))
    print(f"Ours: {ours.speed['ess_per_second']:.3g} ESS a second.\n", flush=True)
    saved = options.out / f"{case}-peer.npz"
    if not (options.reuse and saved.exists()):
        with threadpool_limits(1):
            _run_peer(psr, signal_base.PTA([model(psr)]), ours, options, saved)
    peer = Chains.load(saved)
    labels = [f"outlier probability at MJD {mjd:.4f}" for mjd in run.outliers["mjd"]]
    both = run.outliers["probability"], np.array(peer.facts.pop("probabilities"))
    chances = probability_differences(labels, *both, [ours.speed["ess"], max(peer.speed["ess"], 1)])
    found = posterior_differences(ours.draws, peer.draws)
    shown = [one for one in found if one.what.startswith("mean") and "timing" not in one.what]
    shown += sorted(chances, key=lambda one: -one.ours)[:4]
    return judge(ours, peer, found + chances) | {"shown": shown}


def _run_peer(psr: Any, pta: Any, ours: Chains, options: argparse.Namespace, saved: Path) -> None:
    if enterprise_cache.is_stale():
        raise RuntimeError("enterprise's prior cache is not mended, so the peer's likelihood would be wrong.")
    np.random.seed(options.seed)
    gibbs = runpy.run_path(str(install.outlier_gibbs_file()))["OutlierGibbs"](
        pta,
        model="vvh17",
        theta_prior="uniform",
        vary_df=False,
        vary_alpha=False,
        pspin=1 / psr.spin_frequency,
    )
    gibbs._z[:] = 0  # It starts with every TOA an outlier, which it is slow to recover from.
    names = [name.split("_", 1)[1] for name in pta.param_names]
    watch, last_step = Stopwatch(options.outliers_seconds, _WARM_UP), gibbs.update_df
    gibbs.update_df = lambda x: (watch.update(1), last_step(x))[1]
    start, started = np.array([np.median(ours.draws[name]) for name in names]), time.perf_counter()
    with (
        mock.patch("numpy.savetxt"),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.suppress(TimeIsUp),
    ):
        gibbs.sample(start, ".", _WARM_UP + round(_MOST_SWEEPS_A_SECOND * options.outliers_seconds))
    kept = watch.kept()
    draws = dict(zip(names, gibbs.chain[kept].T, strict=True)) | {"outlier_fraction": gibbs.thetachain[kept]}
    draws |= _timing_offsets(psr, pta.get_basis(pta.map_params(start))[0], gibbs.bchain[kept])
    facts = {
        "rows": len(psr.toas),
        "seconds": watch.stages(started),
        "versions": {"enterprise-outliers": install.OUTLIERS_VERSION},
        "probabilities": gibbs.poutchain[kept].mean(axis=0).tolist(),
    }
    np.savez(saved, facts=json.dumps(facts), **{name: draws[name][None] for name in ours.draws})


def _timing_offsets(psr: Any, basis: np.ndarray, coefficients: np.ndarray) -> dict[str, np.ndarray]:
    """In PINT's units. The first columns of ``basis`` are orthonormal, and span the design matrix."""
    count = len(psr.fitpars)
    offsets = np.linalg.solve(basis[:, :count].T @ psr.Mmat, coefficients[:, :count].T)
    return {f"timing_{name}": column for name, column in zip(psr.fitpars, offsets, strict=True)}
