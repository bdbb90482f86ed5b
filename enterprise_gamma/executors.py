"""Independent tasks on any ``concurrent.futures`` executor: local processes, or the ranks of an MPI job.

A task is a description that can be pickled, such as file names and options. A PTA cannot be, so the function
builds its own.
"""

import atexit
import os
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, as_completed, wait
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import loky
from threadpoolctl import threadpool_limits

from enterprise_gamma.errors import InputError, RunError, UserError, require_whole
from enterprise_gamma.notices import notify

__all__ = ["Outcome", "Pool"]

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MPI_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "JSM_NAMESPACE_SIZE")
_MPI_RANKS = (
    "PMIX_RANK",
    "PMI_RANK",
    "PMI_ID",
    "OMPI_COMM_WORLD_RANK",
    "MV2_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
)


Work = Callable[..., object]


@dataclass(frozen=True)
class Outcome:
    """What became of task number ``index``: its ``value``, or else a one-line ``error`` and any traceback."""

    index: int
    value: Any = None
    error: str | None = None
    traceback: str = ""


class Pool:
    """Where tasks run, each with one BLAS thread.

    That is ``executor`` if one is given, and it is left open. Under ``mpiexec`` it is the other ranks: they
    wait here for tasks and exit when rank 0 does, so make the pool before writing any file. Otherwise it is
    ``workers`` local processes, by default one for each core; ``workers=1`` means this very process.
    """

    def __init__(self, executor: Executor | None = None, workers: int | None = None) -> None:
        require_whole(1, optional=True, workers=workers)
        if executor is not None and (workers is not None or not hasattr(executor, "submit")):
            raise InputError("Give either a concurrent.futures executor or a number of workers.")
        self.executor = _mpi_executor() if executor is None and _under_mpi() else executor
        self.workers = workers

    def run(self, function: Work, tasks: Iterable[object]) -> Generator[Outcome, None, None]:
        """The outcome of ``function(task)`` for every task, as each finishes. No failure stops the others.

        Closing the iterator early stops local workers, and cancels what an executor has not begun.
        """
        calls = [(function, index, task) for index, task in enumerate(tasks)]
        if self.executor is not None:
            yield from _on_executor(self.executor, calls)
        elif self.workers == 1:
            yield from (_attempt(*call) for call in calls)
        else:
            yield from _on_processes(self.workers or loky.cpu_count(), calls)


Call = tuple[Work, int, object]


def _attempt(function: Work, index: int, task: object) -> Outcome:
    try:
        with threadpool_limits(1):
            return Outcome(index, function(task))
    except Exception as error:
        return Outcome(index, error=_one_line(error), traceback=traceback.format_exc())


def _one_line(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, UserError) else f"{type(error).__name__}: {text}"


def _submit(executor: Executor, call: Call) -> Future[Outcome]:
    try:
        return executor.submit(_attempt, *call)
    except BrokenExecutor as error:
        future: Future[Outcome] = Future()
        future.set_exception(error)
        return future


def _outcome(future: Future[Outcome], index: int) -> Outcome:
    error = RunError("The task was cancelled.") if future.cancelled() else future.exception()
    if isinstance(error, BrokenExecutor):
        return Outcome(index, error="A worker died, perhaps killed for want of memory: try fewer workers.")
    return future.result() if error is None else Outcome(index, error=_one_line(error))


def _on_executor(executor: Executor, calls: list[Call]) -> Iterator[Outcome]:
    futures: dict[Future[Outcome], int] = {}
    try:
        for call in calls:
            futures[_submit(executor, call)] = call[1]
        for future in as_completed(futures):
            yield _outcome(future, futures.pop(future))
    finally:
        for future in futures:
            future.cancel()


def _on_processes(workers: int, calls: list[Call]) -> Iterator[Outcome]:
    """Each process is an executor of its own, as one death breaks every task of an executor."""
    waiting = calls[::-1]
    idle: list[loky.ProcessPoolExecutor] = []
    running: dict[Future[Outcome], tuple[int, loky.ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                call, process = waiting.pop(), idle.pop() if idle else _process()
                running[_submit(process, call)] = call[1], process
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            index, process = running.pop(future)
            if isinstance(future.exception(), BrokenExecutor):
                process.shutdown()
            else:
                idle.append(process)
            yield _outcome(future, index)
    finally:
        for process in idle:
            process.shutdown()
        for _, process in running.values():
            process.shutdown(kill_workers=True)


def _process() -> loky.ProcessPoolExecutor:
    """loky neither forks nor runs the main script again, and can send functions defined in a notebook."""
    return loky.ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),), env=ONE_THREAD)


def _follow(parent: int) -> None:
    """End this worker when its parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _under_mpi() -> bool:
    """Whether a launcher started this process as one of several ranks. Some give a rank but no size."""
    sizes = {os.environ.get(name, "") for name in _MPI_SIZES} - {""}
    ranks = {os.environ.get(name, "") for name in _MPI_RANKS} - {""}
    if sizes - {"1"} or ranks - {"0"}:
        return True
    if sizes or not ranks:
        return False
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS")
    if tasks == "1":
        return False
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        if not tasks:
            notify("An MPI launcher started this process, but mpi4py cannot be used: it works alone.")
        return bool(tasks)
    return MPI.COMM_WORLD.size > 1


@cache
def _mpi_executor() -> Executor:
    """One executor serves the whole program, as the other ranks never come back from here."""
    try:
        from mpi4py import MPI
        from mpi4py.futures import MPICommExecutor
    except (ImportError, RuntimeError) as error:
        raise RunError(
            f"This is an MPI job, but mpi4py cannot be used ({_one_line(error)}): install "
            "enterprise_gamma[mpi], or run without mpiexec."
        ) from None
    if MPI.COMM_WORLD.size == 1:
        raise RunError("mpi4py sees one rank in this MPI job: use the mpiexec of the MPI that it loads.")
    context = MPICommExecutor()
    executor = context.__enter__()
    if executor is None:
        raise SystemExit(0)
    atexit.register(context.__exit__, None, None, None)
    return cast(Executor, executor)
