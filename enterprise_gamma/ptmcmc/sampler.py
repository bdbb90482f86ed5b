"""PTMCMCSampler's ``PTSampler``, fit for parameters of any scale, and keeping a record of its run."""

import inspect
import math
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from PTMCMCSampler.PTMCMCSampler import PTSampler
from threadpoolctl import threadpool_limits

from enterprise_gamma import notices
from enterprise_gamma.compat.hooks import Amended
from enterprise_gamma.errors import InputError, RunError, UserError
from enterprise_gamma.model.parameters import seeded_globally
from enterprise_gamma.ptmcmc.jumps import Jump, Target
from enterprise_gamma.results import export, ptmcmc
from enterprise_gamma.results.directory import writing
from enterprise_gamma.results.run import Run, load
from enterprise_gamma.results.store import Store
from enterprise_gamma.sampler.base import Products
from enterprise_gamma.sampler.recording import keeping_what_was_saved
from enterprise_gamma.types import Array, Table

Result = TypeVar("Result")
WORLD = inspect.signature(PTSampler).parameters["comm"].default
"""All MPI ranks, or a stand-in for one if there is no mpi4py."""


def on_first_rank(work: Callable[[], Result]) -> Result:
    """Do the work once, and give every rank its result or its error."""
    if WORLD.Get_size() == 1:
        return work()
    outcome: Any = None
    if WORLD.Get_rank() == 0:
        try:
            outcome = work()
        except UserError as error:
            outcome = error
        except Exception:
            outcome = RuntimeError(f"The first rank failed:\n{traceback.format_exc()}")
    outcome = WORLD.bcast(outcome, root=0)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


class AnyScaleSampler(PTSampler):
    """An offset of F1 is 1e-19, and lies beside parameters of order 1.

    The stock jumps rotate the vector by the covariance's eigenvectors, whose rounding would swamp it, so here
    they work on the correlation matrix. The stock chain file, with 22 decimals, would round it away.
    """

    ind_next_write: int

    def __init__(self, *args: object, **options: object) -> None:
        super().__init__(*args, **options)
        self._scale, self._decomposed = np.ones(self.ndim), None

    def covarianceJumpProposalSCAM(self, x: Array, iter: int, beta: float) -> tuple[Array, float]:
        return self._scaled(super().covarianceJumpProposalSCAM, x, iter, beta)

    def covarianceJumpProposalAM(self, x: Array, iter: int, beta: float) -> tuple[Array, float]:
        return self._scaled(super().covarianceJumpProposalAM, x, iter, beta)

    def _scaled(self, jump: Jump, x: Array, iteration: int, beta: float) -> tuple[Array, float]:
        if self._decomposed is not self.U[0]:  # The covariance was updated.
            spread = np.sqrt(self.cov.diagonal())
            self._scale = np.where(spread > 0, spread, self._scale)
            correlation = self.cov / np.outer(self._scale, self._scale)
            for n, group in enumerate(self.groups):
                self.U[n], self.S[n], _ = np.linalg.svd(correlation[np.ix_(group, group)], hermitian=True)
            self._decomposed = self.U[0]
        step, ratio = jump(np.zeros(self.ndim), iteration, beta)
        return x + self._scale * step, ratio

    def _writeToFile(self, iter: int) -> None:
        new = slice(self.ind_next_write, iter // self.thin + 1)
        swapping = self.MPIrank < self.nchain - 1 and self.swapProposed
        rates = [self.naccepted / max(iter, 1), self.nswap_accepted / self.swapProposed if swapping else 1]
        rows = np.column_stack([self._chain[new], self._lnprob[new], self._lnlike[new]]).tolist()
        with open(self.fname, "a") as stream:
            stream.writelines("\t".join(repr(float(value)) for value in row + rates) + "\n" for row in rows)
        self.ind_next_write = new.stop
        super()._writeToFile(iter)  # It has only the jumps' statistics left to write.


class Sampler(AnyScaleSampler):
    """The sampler of ``setup_sampler``. ``record`` describes the run, and ``target`` is None for a stock model."""

    def __init__(self, record: Table, target: Target | None, *args: object, **options: object) -> None:
        super().__init__(len(record["names"]), *args, seed=record["seed"], **options)
        self._record, self._target, self._directory = record, target, Path(self.outDir)
        self._store = Store(self._directory)
        # Jumps differ tenfold in cost, so ranks that met at every iteration would mostly wait. They meet to swap.
        self.comm = Amended(WORLD, barrier=lambda: None)

    def sample(self, p0: ArrayLike, Niter: float, *args: object, **options: object) -> Run | None:
        """``PTSampler.sample``, with the same arguments. The first rank gets the ``Run``, and others None."""
        given = inspect.signature(super().sample).bind(p0, Niter, *args, **options)
        given.apply_defaults()
        chosen = dict(given.arguments)
        self._check(chosen)
        with ExitStack() as stack, notices.collected() as said:
            chosen["p0"] = self._start(p0)
            rows = on_first_rank(lambda: self._begin(stack, chosen, said))
            if not chosen["i0"]:  # PTSampler adds its own jumps afresh.
                self.propCycle: list[Jump] = [
                    j for j in self.propCycle if getattr(j, "__self__", 0) is not self
                ]
            with self._running(rows):
                super().sample(**chosen)
            return self._finish(said) if self.MPIrank == 0 else None

    def PTswap(self, p0: Array, lnlike0: float, lnprob0: float, iter: int) -> tuple[Array, float, float]:
        """No swap is proposed, or counted, while a resumed chain replays its file."""
        if iter < self.resumeLength * self.thin:
            return p0, lnlike0, lnprob0
        return super().PTswap(p0, lnlike0, lnprob0, iter)

    def _start(self, p0: ArrayLike) -> Array:
        x = np.array(p0, float)
        if x.shape != (self.ndim,) or not np.isfinite(x).all():
            raise InputError(
                f"The starting point needs {self.ndim} finite values: use eg.initial_point(pta)."
            )
        if self._target is None or math.isfinite(self.logp(x) + self.logl(x)):
            return x
        if self.MPIrank == 0:
            notices.notify("The starting point is off the pulse or the prior, so the warm-up's end is used.")
        return np.array(self._target.inside)

    def _check(self, chosen: Table) -> None:
        coldest = chosen["Tmin"] if chosen["ladder"] is None else chosen["ladder"][0]
        if coldest != 1:
            raise InputError(
                f"The coldest temperature must be 1, not {coldest}: no chain would be the posterior."
            )
        if chosen["isave"] % chosen["thin"]:
            raise InputError(f"isave = {chosen['isave']} must be a multiple of thin = {chosen['thin']}.")
        if chosen["hotChain"] and self._target:
            raise InputError(
                "hotChain=True samples the prior, which is flat and unbounded here: leave it out."
            )

    def _begin(self, stack: ExitStack, chosen: Table, said: list[str]) -> int:
        """Take the directory until ``stack`` closes. Returns the count of rows that are there already."""
        self._store = store = stack.enter_context(Store(self._directory, resume=True))
        path = ptmcmc.cold_chain(self._directory)
        rows = ptmcmc.read_rows(path, self.ndim) if path else np.empty(0)
        if len(rows) and not (self.resume or chosen["i0"]):
            raise RunError(
                f"{self._directory} already holds a chain: call setup_sampler again, with resume=True to "
                "continue it or overwrite=True to replace it."
            )
        if len(rows) and not math.isclose(self.logl(rows[-1, :-4]), rows[-1, -3], abs_tol=0.05):
            raise RunError(
                f"{self._directory} cannot be resumed, as its last point has another likelihood under this data "
                "and model. Restore them, or use another directory."
            )
        plain = {name: np.asarray(value).tolist() for name, value in chosen.items() if name != "p0"}
        store.begin(self._record | {"options": plain})
        store.update(draws=max(len(rows), 1))  # From now on there is a chain that must not be lost.
        # A rank that waits for another cannot run a handler, so under MPI the signal is left to end them all.
        stack.enter_context(keeping_what_was_saved(store, said, catch_sigterm=self.nchain == 1))
        return len(rows)

    @contextmanager
    def _running(self, rows: int) -> Iterator[None]:
        """Give each rank and each resumption its own random numbers, and let no rank wait for one that failed."""
        self.stream = np.random.default_rng([self._record["seed"], self.MPIrank + 1, rows])
        if self._target:
            self._target.rng = self.stream
        threads = threadpool_limits(1 if self._target else None)
        try:
            with threads, writing(self._directory), seeded_globally(int(self.stream.integers(2**32))):
                yield
        except Exception as error:
            if self.nchain > 1:
                print(error if isinstance(error, UserError) else traceback.format_exc(), file=sys.stderr)
                self.comm.Abort(1)
            raise

    def _finish(self, said: list[str]) -> Run:
        store, draws, products = self._store, ptmcmc.read_draws(self._directory, self.ndim), Products()
        if self._target:
            with threadpool_limits(1):
                products = self._target.job.products(draws)
                products.problems += self._target.problems(draws)
        store.write_products(products.arrays, products.texts)
        store.manifest["draws"] = draws.shape[1]
        store.end("finished", said, products.problems, products.facts)
        run = load(self._directory)
        export.write_all(run, figures=bool(products.arrays))
        for problem in run.problems:
            notices.warn(f"{self._directory}: {problem}")
        return run
