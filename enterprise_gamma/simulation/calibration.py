"""``calibrate``: many trials of an experiment, saved as they finish."""

import json
import secrets
from concurrent.futures import Executor
from contextlib import closing
from io import BytesIO
from pathlib import Path

from tqdm.auto import tqdm

from enterprise_gamma import __version__, files, notices
from enterprise_gamma.data.limits import TRIALS
from enterprise_gamma.errors import InputError, RunError, require_whole
from enterprise_gamma.executors import Pool
from enterprise_gamma.results.directory import locked, writing
from enterprise_gamma.simulation.trial import Experiment, Trial
from enterprise_gamma.simulation.verdict import FORMAT, RECORD, VERSION, Calibration, read_record
from enterprise_gamma.types import PathLike, Table

SUMMARY, FIGURE = "calibration.txt", "calibration.png"


def calibrate(
    experiment: Experiment,
    outdir: PathLike,
    count: int = 200,
    seed: int | None = None,
    *,
    ess: int = 100,
    max_draws: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Calibration:
    """Simulate and fit ``count`` data sets, and test that the truths rank uniformly in their posteriors.

    ``experiment(rng)`` draws true values from the prior and simulates data, using no other source of chance. It
    returns the PTA to fit (or a dictionary of rival ones) and the true values by parameter name. Each fit is
    one chain, run to an effective sample size of ``ess`` or for ``max_draws`` (by default 50 times that).

    The trials run on ``executor``, on the ranks of an MPI job, or on ``workers`` processes, and a ``seed``
    gives the same ranks on any of them. ``resume`` runs the trials that ``outdir`` lacks, failed ones included,
    and with a higher ``max_draws`` those that the old one cut short.
    """
    pool, directory = Pool(executor, workers), Path(outdir)
    require_whole(1, count=count)
    TRIALS.check(count, "count")
    require_whole(10, ess=ess)
    max_draws = 50 * ess if max_draws is None else max_draws
    require_whole(ess, max_draws=max_draws)
    require_whole(0, optional=True, seed=seed)
    if not callable(experiment):
        raise InputError("The experiment must be a function of a random generator, or one of PRESETS.")
    with locked(directory):
        before = _earlier(directory, resume, overwrite)
        seed = int(before.get("seed", secrets.randbits(32)) if seed is None else seed)
        trials = [Trial(experiment, seed, index, ess, max_draws) for index in range(count)]
        record = _record(trials, before, directory)
        with writing(directory):
            for name in (SUMMARY, FIGURE):
                (directory / name).unlink(missing_ok=True)
        _run(pool, trials, record, directory, progress)
        result = Calibration(record)
        _report(result, directory)
    for problem in result.problems:
        notices.warn(f"{outdir}: {problem}")
    return result


def _earlier(directory: Path, resume: bool, overwrite: bool) -> Table:
    """The record to go on from, or nothing."""
    if resume and overwrite:
        raise InputError("Choose one of resume and overwrite.")
    if not (directory / RECORD).exists():
        for path in (directory / name for name in (SUMMARY, FIGURE) if (directory / name).exists()):
            raise RunError(f"{path} is not from a calibration, and would be replaced: use another directory.")
        return {}
    if not (resume or overwrite):
        raise RunError(
            f"{directory} already holds a calibration: go on with resume=True (--resume), or replace it with "
            "overwrite=True (--overwrite)."
        )
    return read_record(directory) if resume else {}


def _record(trials: list[Trial], before: Table, directory: Path) -> Table:
    first = trials[0]
    identity = {"seed": str(first.seed), "ess": str(first.ess), "max_draws": str(first.max_draws)}
    identity |= {"version of enterprise_gamma": __version__} | first.identity()
    old, done = before.get("identity", identity), before.get("trials", {})
    if first.max_draws > (cap := int(old["max_draws"])):
        old, done = (
            old | {"max_draws": identity["max_draws"]},
            {n: done[n] for n in done if _draws(done[n]) < cap},
        )
    if changed := [key for key in identity | old if identity.get(key) != old.get(key)]:
        raise RunError(
            f"{directory} was made with another set-up ({changed[0]} was {old.get(changed[0])}, and is "
            f"{identity.get(changed[0])}): put that back, use another directory, or overwrite=True (--overwrite)."
        )
    count = before.get("count", 0)
    if len(trials) < max(map(int, before.get("trials", ())), default=-1) + 1:
        raise RunError(f"{directory} is a calibration of {count} trials: resume it with at least that count.")
    header = {"format": FORMAT, "version": VERSION, "seed": first.seed, "count": len(trials)}
    return header | {"identity": identity, "trials": done}


def _draws(trial: Table) -> int:
    return max((fit.get("draws", 0) for fit in trial.get("fits", {}).values()), default=0)


def _run(pool: Pool, trials: list[Trial], record: Table, directory: Path, progress: bool) -> None:
    def save() -> None:
        with writing(directory):
            files.write_text(directory / RECORD, json.dumps(record))

    whole = Calibration(record).fitted
    left = [trial for trial in trials if trial.index not in whole]
    save()
    bar = tqdm(
        desc="Trials", total=len(trials), initial=len(whole), disable=not progress or None, smoothing=0
    )
    with bar, closing(pool.run(Trial.run, left)) as outcomes:
        for outcome in outcomes:
            failure = {"error": outcome.error, "traceback": outcome.traceback}
            record["trials"][str(left[outcome.index].index)] = failure if outcome.error else outcome.value
            save()
            bar.update()


def _report(result: Calibration, directory: Path) -> None:
    picture = BytesIO()
    result.plot().savefig(picture, format="png", dpi=130)
    with writing(directory):
        files.write_text(directory / SUMMARY, result.summary() + "\n")
        with files.atomic(directory / FIGURE) as stream:
            stream.write(picture.getvalue())
