"""Chains in other processes, one BLAS thread each. A chain's draws do not depend on where it runs.

Linux forks them. Elsewhere, or if another start method has been set, they are new interpreters that are sent the
model. Those never run the main script again, so it needs no guard.
"""

import importlib
import json
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Generic, Protocol, TypeVar, cast

import cloudpickle
import loky.backend
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from enterprise_gamma import notices
from enterprise_gamma.errors import RunError, UserError
from enterprise_gamma.executors import ONE_THREAD
from enterprise_gamma.sampler.base import Chain, Job
from enterprise_gamma.types import Array, Saved

Batch = tuple[Array, Saved]
"""A chain's new draws, and its checkpoint after them."""
Made = TypeVar("Made", covariant=True)
_LOG_SECONDS = 60
_BAR = "{desc}{percentage:3.0f}%|{bar}| [{elapsed}<{remaining}{postfix}]"


class Runner:
    """One chain and its generator. It warms up, or takes up ``saved``, when first asked for draws."""

    def __init__(self, job: Job, seed: np.random.SeedSequence, saved: Saved | None) -> None:
        self.job, self.saved, self.rng = job, saved, np.random.Generator(np.random.SFC64(seed))
        self._chain: Chain | None = None

    def advance(self, count: int) -> Batch:
        """Make ``count`` more draws."""
        if self._chain is None:
            self._chain = self.job.chain(self.rng)
            if self.saved is None:
                self._chain.warm_up()
            else:
                self._chain.restore({key: value for key, value in self.saved.items() if key != "generator"})
                self.rng.bit_generator.state = json.loads(str(self.saved["generator"]))
        draws = np.array([self._chain.step() for _ in range(count)]).reshape(count, len(self.job.names) + 2)
        generator = np.array(json.dumps(self.rng.bit_generator.state, default=np.ndarray.tolist))
        return draws, self._chain.save() | {"generator": generator}


def chain_number(rng: np.random.Generator) -> int:
    """Which of a run's chains draws from this generator, from 0. The driver's first seed is the pilot's."""
    return max(getattr(rng.bit_generator.seed_seq, "spawn_key", ())[-1:] or [1]) - 1


class Lane(Protocol[Made]):
    """Work that goes on in steps."""

    def advance(self, count: int) -> Made:
        """Make ``count`` more steps."""


class WorkerPool(Generic[Made]):
    """Advances every runner, here or through the pipes to processes that each hold a share of them."""

    def __init__(self, runners: Sequence[Lane[Made]], pipes: Sequence[Connection]) -> None:
        self.runners, self.pipes = runners, pipes
        self.said: list[str] = []
        """The notices given in other processes."""

    def advance(self, count: int) -> list[Made]:
        """``count`` more draws of each chain, in order."""
        if not self.pipes:
            return [runner.advance(count) for runner in self.runners]
        replies: dict[object, list[Made]] = {}
        try:
            for pipe in self.pipes:
                pipe.send(count)
            while len(replies) < len(self.pipes):
                ready = cast(Connection, wait([pipe for pipe in self.pipes if pipe not in replies])[0])
                reply, said = ready.recv()
                self.said += said
                if isinstance(reply, Exception):
                    raise reply
                replies[ready] = reply
        except (EOFError, OSError):
            raise RunError(
                "A worker process died, perhaps killed for want of memory. The draws so far are saved: go on "
                "with resume=True (--resume), and with fewer workers if memory is short."
            ) from None
        return [
            replies[self.pipes[n % len(self.pipes)]][n // len(self.pipes)] for n in range(len(self.runners))
        ]


def usable_workers() -> int:
    """The cores that this process may use."""
    if multiprocessing.current_process().daemon:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def worker_pool(make: Callable[[], Sequence[Lane[Made]]], workers: int) -> Iterator[WorkerPool[Made]]:
    """Start the workers, and stop them on the way out. New interpreters start up while the runners are made."""
    pipes: list[Connection] = []
    processes: list[BaseProcess] = []

    def start(context: Any, target: Callable[..., None], *args: object, **options: object) -> None:
        ours, theirs = multiprocessing.Pipe()
        pipes.append(ours)
        made = context.Process
        processes.append(made(target=target, args=(theirs, *args), daemon=True, **options))
        with warnings.catch_warnings():
            # Python warns of forking beside threads (a notebook's, say). The child takes none of their locks.
            warnings.simplefilter("ignore")
            processes[-1].start()
        theirs.close()

    forks = sys.platform == "linux" and multiprocessing.get_start_method(allow_none=True) in (None, "fork")
    count, modules = (
        workers * (workers > 1),
        [name for name in sys.modules if name.startswith("enterprise_gamma.")],
    )
    try:
        for _ in range(0 if forks else count):
            start(loky.backend.get_context("loky"), _serve_what_is_sent, modules, env=ONE_THREAD)
        runners = make()
        for first in range(count if forks else 0):
            start(multiprocessing.get_context("fork"), _serve, runners[first::count], pipes)
        yield WorkerPool(runners, pipes if forks or _send(runners, pipes) else [])
    finally:
        for process in processes:
            if process.pid is not None:
                with suppress(ProcessLookupError):
                    os.kill(process.pid, signal.SIGKILL)
                process.join()
        for pipe in pipes:
            pipe.close()


def _send(runners: Sequence[Lane[Made]], pipes: Sequence[Connection]) -> bool:
    """Whether every worker has taken its share. If not, the user is told."""
    try:
        for first, pipe in enumerate(pipes):
            pipe.send_bytes(cloudpickle.dumps(runners[first :: len(pipes)]))
        failure = next(filter(None, [pipe.recv() for pipe in pipes]), None)
    except Exception as error:  # A user's own signal can hold anything, and fail in any way.
        failure = repr(error)
    if failure:
        notices.notify(f"The model cannot be sent to other processes ({failure}), so all runs in this one.")
    return not failure


@dataclass
class _Share(Generic[Made]):
    function: Callable[[int], Made]
    left: range

    def advance(self, count: int) -> list[tuple[int, Made]]:
        taken, self.left = self.left[:count], self.left[count:]
        return [(number, self.function(number)) for number in taken]


def parallel_map(function: Callable[[int], Made], count: int, workers: int | None, label: str) -> list[Made]:
    """The function of each number under ``count``, with a progress bar if there is a ``label``."""
    workers = min(workers or count, count, usable_workers())
    found: dict[int, Made] = {}
    shares = [_Share(function, range(first, count, workers)) for first in range(workers)]
    with (
        threadpool_limits(1),
        worker_pool(lambda: shares, workers) as pool,
        progress_bar(label, count) as bar,
    ):
        while len(found) < count:
            found.update(pair for part in pool.advance(1 + count // (50 * workers)) for pair in part)
            bar.update(len(found) - bar.n)
    return [found[number] for number in range(count)]


def progress_bar(label: str, total: int) -> tqdm:
    """One that is seldom written if it goes to a log file, and never if it has no label."""
    pause = 0.1 if sys.stderr.isatty() or "ipykernel" in sys.modules else _LOG_SECONDS
    return tqdm(
        desc=f"{label}: ", total=total, disable=not label, bar_format=_BAR, smoothing=0, mininterval=pause
    )


def _serve_what_is_sent(pipe: Connection, modules: Sequence[str]) -> None:
    _ignore_stops()
    with suppress(EOFError, ConnectionError):
        try:
            logging.disable(logging.WARNING)  # The parent has shown what these say as they load.
            for name in modules:
                importlib.import_module(name)
            logging.disable(logging.NOTSET)
            runners = pickle.loads(pipe.recv_bytes())
        except Exception as error:
            pipe.send(repr(error))
            return
        pipe.send(None)
        with threadpool_limits(1):
            _serve(pipe, runners, [])


def _ignore_stops() -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):  # A terminal or a cluster sends these to the parent too.
        signal.signal(stop, signal.SIG_IGN)


def _serve(pipe: Connection, runners: Sequence[Lane[Made]], parents_ends: Sequence[Connection]) -> None:
    """Answer requests until the parent goes, which also ends a worker whose parent was killed."""
    for end in parents_ends:
        end.close()
    _ignore_stops()
    with suppress(EOFError, ConnectionError):
        while True:
            count = pipe.recv()
            reply: list[Made] | Exception
            try:
                with notices.collected() as said:
                    reply = [runner.advance(count) for runner in runners]
            except UserError as error:
                reply = error
            except Exception:
                reply = RuntimeError(f"A chain failed in its worker process:\n{traceback.format_exc()}")
            pipe.send((reply, said))
