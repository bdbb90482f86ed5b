"""Uses of enterprise and its companions that work unmended. It prints what they give, as JSON on the last line.

Its argument says when enterprise_gamma is imported: "never", "first", or "last" (after the models are made).
"""

import builtins
import copy
import hashlib
import importlib
import inspect
import json
import pickle
import pkgutil
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np

MODULES = [
    *(f"enterprise.signals.{name}" for name in ("signal_base", "gp_signals", "white_signals", "utils")),
    *("enterprise.pulsar", "enterprise_extensions.sampler", "enterprise_extensions.hypermodel"),
    *("PTMCMCSampler.PTMCMCSampler", "la_forge.utils", "la_forge.rednoise", "la_forge.gp"),
]
ADDED = ("FeatherPulsar.to_feather", "MetaCollection.__init__")


def import_ours(when):
    if sys.argv[1] == when:
        importlib.import_module("enterprise_gamma")


def names(space):
    """What a star import gives: each name's kind and home, and the arguments of functions and methods."""

    def describe(value):
        if inspect.isclass(value) and value.__module__ in MODULES:
            methods = inspect.getmembers(value, inspect.isfunction)
            return {
                name: describe(method) for name, method in methods if f"{value.__name__}.{name}" not in ADDED
            }
        if inspect.isfunction(value):
            return [value.__module__, list(inspect.signature(value).parameters)]
        return type(value).__name__

    return {name: describe(value) for name, value in vars(space).items() if not name.startswith("_")}


def pulsar(index):
    """As enterprise makes one from a par file with a proper motion, unsorted."""
    from enterprise.pulsar import BasePulsar

    rng, psr = np.random.default_rng(index), BasePulsar()
    toas = rng.permutation(np.repeat(rng.uniform(53000, 57000, 20), 2)) * 86400
    vars(psr).update(
        name=f"J{index}", _sort=True, _raj=1.0 + index, _decj=0.3, _pdist=(1, 0.2), _dm=9.0, _dmx=None
    )
    vars(psr).update(_toas=toas, _stoas=toas, _toaerrs=np.full(40, 1e-6), _residuals=rng.normal(0, 1e-6, 40))
    vars(psr).update(_ssbfreqs=rng.uniform(700, 3000, 40), _designmatrix=np.vander(toas / 1e9, 3))
    vars(psr).update(
        _flags={"f": rng.choice(["A", "B"], 40)}, _telescope=np.full(40, "ao"), _pos=psr._get_pos()
    )
    vars(psr).update(
        _pos_t=rng.random((40, 3)), _sunssb=rng.random((40, 6)), _planetssb=rng.random((40, 9, 6))
    )
    psr.fitpars, psr.setpars = ["F1", "F0", "Offset"], []
    psr.sort_data()
    return psr


def array():
    from enterprise.signals import gp_signals, parameter, signal_base, white_signals
    from enterprise_extensions import blocks

    model = (
        gp_signals.TimingModel()
        + blocks.white_noise_block(vary=False)
        + white_signals.EcorrKernelNoise(parameter.Uniform(-8, -6))
        + blocks.red_noise_block(components=3, Tspan=4e8)
        + blocks.common_red_noise_block(components=2, Tspan=4e8, orf="hd")
        + blocks.chromatic_noise_block(gp_kernel="diag", idx=parameter.Uniform(2, 5), components=2)
    )
    return signal_base.PTA([model(pulsar(index)) for index in range(2)])


def likelihoods(pta):
    import cloudpickle

    noise = {"efac": 1.1, "log10_t2equad": -7.0}
    pta.set_default_params(
        {
            f"{owner}_{name}": value
            for owner in ("J0_A", "J0_B", "J1_A", "J1_B")
            for name, value in noise.items()
        }
    )
    twins = [pta, copy.deepcopy(pta), pickle.loads(cloudpickle.dumps(pta))]
    draws = [np.hstack([param.sample() for param in pta.params]) for _ in range(3)]
    return [[twin.get_lnlikelihood(x) for x in draws] for twin in twins]


def feathers():
    psr, found = pulsar(0), []
    for cut in ({}, {"start_time": 54000}, {"end_time": 56000}):
        psr.filter_data(**cut)
        pickle.loads(pickle.dumps(psr)).to_feather("a.feather", noisedict={"J0_efac": 1.0})
        found.append(hashlib.sha256(Path("a.feather").read_bytes()).hexdigest())
    return found


def chains():
    from PTMCMCSampler.PTMCMCSampler import PTSampler

    Path("pt").mkdir()
    Path("pt/chain_notes.txt").write_text("no newline")
    for steps in (200, 400):
        sampler = PTSampler(
            2, lambda x: -x @ x / 2, lambda x: 0.0, np.eye(2), outDir="pt", resume=True, seed=1
        )
        sampler.sample(np.ones(2), steps, isave=100)
    return {path.name: path.read_text() for path in Path("pt").glob("chain_*")}


def main():
    np.random.seed(0)
    import_ours("first")
    loader = find_spec("enterprise.pulsar").loader
    found = {"source": len(loader.get_source("enterprise.pulsar"))}
    modules = [importlib.import_module(name) for name in MODULES]
    pta = array()
    filters = list(warnings.filters)
    import_ours("last")
    found |= {"filters": filters == warnings.filters, "random": np.random.random()}
    found |= {space.__name__: names(space) for space in (*modules, np, builtins)}
    found |= {"loaders": [type(module.__loader__).__name__ for module in modules]}
    found |= {"data": len(pkgutil.get_data("enterprise.pulsar", "datafiles/pulsar_distances.json"))}
    found |= {"likelihoods": likelihoods(pta), "feathers": feathers(), "chains": chains()}
    print(f"\n{json.dumps(found)}")


if __name__ == "__main__":
    main()
