"""Each timing solution's weight in a run, and the reasons to doubt those weights."""

from typing import NamedTuple

import numpy as np

from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.parameters import log_prior, prior_draws, unique
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons.likelihood import blocked
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.solutions.known import Solutions
from enterprise_gamma.photons.solutions.search import MOST_SOLUTIONS
from enterprise_gamma.photons.solutions.stretches import onsets
from enterprise_gamma.results.diagnostics import diagnose
from enterprise_gamma.sampler.density import PosteriorSample
from enterprise_gamma.types import Array, Parameter

MATTERS = 0.02
"""A weight that cannot be passed over."""
_FEWEST_CROSSINGS = 4
_GREATEST_ERROR = 0.1
_NEEDED_SIGNAL = 5.0
"""In ln likelihood: about ln(a turn / the error of a phase), which each free parameter of a glitch uses up."""
_SCAN, _VALLEY = 1000, 5.0
"""The points of a scan, and the depth in ln likelihood of a valley that parts two solutions."""
_CURE = "Give the parameters that can slip priors or freeze them, or cut the photons in time."


class Visits(NamedTuple):
    """The solutions that the draws are in, weightiest first. ``places`` has shape (chain, draw)."""

    places: Array
    weights: Array
    errors: Array
    problems: list[str]


def visits(model: PulsarModel, layout: Layout, draws: Array) -> Visits:
    """For draws of shape (chain, draw, column). A weight is the share of the draws."""
    solutions = model.finder(PhotonRows)(model.start).solutions
    if not solutions:
        return Visits(np.zeros(draws.shape[:2], int), np.ones(1), np.zeros(1), [])
    every = (chain[:, layout.coefficient_places] @ model.frame.inverse.T for chain in draws)
    places = np.array([[solutions.nearest(z)[0] for z in chain] for chain in every])
    inside = places[:, :, None] == np.arange(len(solutions))
    weights, crossings = inside.mean(axis=(0, 1)), np.diff(inside, axis=1).sum(axis=1).min(axis=0)
    ess, minor = diagnose(inside.astype(float), range(len(solutions))).ess, np.minimum(weights, 1 - weights)
    errors = np.where(ess > 0, np.sqrt(weights * (1 - weights) / np.maximum(ess, 1)), minor)
    # A small weight is known well enough from few crossings, if the search expects no more.
    stake = np.maximum(minor, np.minimum(solutions.weights, 1 - solutions.weights))
    problems = []
    if np.any((stake > 5 * MATTERS) & (crossings < _FEWEST_CROSSINGS) | (errors > _GREATEST_ERROR)):
        problems.append(
            "There is a second solution of the timing, and the chains crossed too seldom to weigh it. The table "
            f"may mix the solutions in the wrong shares. Run longer. {_CURE}"
        )
    order = np.argsort(-weights, kind="stable")
    seen = order[weights[order] > 0]
    return Visits(np.argsort(order)[places], weights[seen], errors[seen], problems + _too_many(solutions))


def left_out(model: PulsarModel, state: State) -> list[str]:
    """For a product that is made within the weightiest solution alone: the problem, if others matter."""
    rows = model.find(PhotonRows, state.values)
    if rows is None:
        return []
    rest = 1 - rows.solutions.weights.max() if rows.solutions else 0.0
    message = (
        f"there is a second solution of the timing: about {rest:.0%} of the posterior lies outside the one that "
        f"this describes. eg.sample weighs them. {_CURE}"
    )
    return [message] if rest > MATTERS else unpinned(model, state)


def _too_many(solutions: Solutions) -> list[str]:
    """The problem, if the search had to stop short."""
    message = (
        f"There is a second solution of the timing, and more than the {MOST_SOLUTIONS} that can be weighed: the "
        f"photons do not fix the count of turns. {_CURE}"
    )
    return [message] * bool(solutions.missing > MATTERS)


def unpinned(model: PulsarModel, state: State) -> list[str]:
    """The problem, if a glitch has more free terms than its photons can hold on the pulse.

    The likelihood is then level enough, over their endless flat priors, to rival any solution.
    """
    rows = model.finder(PhotonRows)(state.values)
    free = [edge for edge in onsets(model, rows.index) if edge.free]
    for edge in (edge for edge in free if not edge.period):
        names = [model.timing.names[own.column] for own in free if not np.any(own.photons & ~edge.photons)]
        signal = rows.signal_in(edge.photons, state)
        if signal < _NEEDED_SIGNAL * (1 + len(names)):
            return [
                f"A second solution of the timing cannot be ruled out, or weighed: {', '.join(names)} rest on "
                f"{edge.photons.sum()} photons with a ln likelihood of only {signal:.0f}. {_CURE}"
            ]
    return []


def unreached(posterior: PosteriorSample) -> list[str]:
    """The problem, if a parameter of a deterministic delay has a rival maximum that no draw came near.

    No jump serves such parameters. Each is scanned over its prior alone, from one draw, with most photons held still.
    """
    model, state = posterior.model, posterior.states[-1]
    rows, delays = model.finder(PhotonRows)(state.values), model.kinds.delays
    phases, peaks = rows.phases(state), rows.signal.peaks(state.values)
    residuals = model.residuals(state.values, model.fold)

    def height(param: Parameter, value: float) -> float:
        values = state.values | {param.name: value}
        turns = ((model.residuals(values, model.fold) - residuals) * model.fold.frequencies)[rows.index]
        moved = phases + blocked(turns - np.quantile(turns, 0.5, method="lower"))
        return rows.photons.log_likelihood(moved, peaks)[0] + log_prior(param)(values)

    for param in unique(param for signal in delays for param in signal.params if not param.size):
        grid, here = np.sort(prior_draws([param], _SCAN, seed=0)[:, 0]), state.values[param.name]
        draws = [values[param.name] for values, _ in posterior.thinned]
        for side in (grid[grid < min(draws)][::-1], grid[grid > max(draws)]):
            heights = np.array([height(param, value) for value in side]) - height(param, here)
            beyond = heights - np.minimum.accumulate(heights) > _VALLEY
            if np.any(beyond & (heights > np.log(MATTERS))):
                return [
                    f"There is a second solution of the timing, which the chains cannot weigh: {param.name} fits "
                    f"at {side[beyond][heights[beyond].argmax()]:.4g} too. Narrow its prior, or fit a step as a "
                    "JUMP or a glitch in the par file."
                ]
    return []
