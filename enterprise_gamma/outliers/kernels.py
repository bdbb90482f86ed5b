"""New labels for the TOAs of a cluster, with its directions integrated out.

A proposal trusts a few random TOAs, the anchors, and then labels the others one by one, each by how well those
accepted so far predict it (sequential imputation: Kong et al. 1994). The anchors and the order join the state for the
length of one Metropolis step, in which the present labels draw their anchors from their own measurements. So the odds
of two rival fits are close to those of the posterior, however far apart they lie.
"""

import math

import numpy as np

from enterprise_gamma.jit import kernel
from enterprise_gamma.radio.kernels import FREE, add_row, background, is_free, predict, shift, unpack
from enterprise_gamma.types import Array


@kernel
def relabel(
    chosen: Array,
    tries: Array,
    table: Array,
    rows: Array,
    effects: Array,
    residuals: Array,
    precisions: Array,
    odds: Array,
    good: Array,
    rng: np.random.Generator,
) -> None:
    """Make so many ``tries`` on each of the ``chosen`` clusters in turn. It changes ``residuals`` and ``good``.

    ``odds`` is ln of each TOA's density as an outlier, times the prior odds that it is one.
    """
    weights = precisions.copy()
    for row in range(len(good)):
        weights[row] *= good[row]
    for n in chosen:
        members, matrix, own = unpack(table[n], rows, effects)
        prior = background(members, matrix, own, residuals, weights)
        labels, order, size = np.empty(own, np.bool_), np.empty(own, np.int64), matrix.shape[1]
        for i in range(own):
            labels[i], order[i] = good[members[i]], i
        fit = prior
        for _ in range(tries[n]):
            trial, ratio = labels.copy(), 0.0
            for fresh in (False, True):
                after = prior.copy()
                weight = _impute(
                    after, members, matrix, residuals, precisions, odds, trial, order, fresh, rng
                )
                ratio += weight if fresh else -weight
            if ratio > math.log(rng.random()):
                labels, fit = trial, after
        changed = False
        for i in range(own):
            row = members[i]
            changed |= good[row] != labels[i]
            good[row], weights[row] = labels[i], precisions[row] * labels[i]
        if changed:
            for j in range(size):
                fit[j, size] += math.sqrt(-2 * math.log(1 - rng.random())) * math.cos(
                    2 * math.pi * rng.random()
                )
            shift(fit, members, matrix, residuals)


@kernel
def holding(table: Array, rows: Array, marked: Array) -> Array:
    """Which clusters have a ``marked`` TOA of their own."""
    found = np.zeros(len(table), np.bool_)
    for n in range(len(table)):
        for place in range(table[n, 3], table[n, 3] + table[n, 0]):
            found[n] |= marked[rows[place]]
    return found


@kernel
def _impute(
    fit: Array,
    rows: Array,
    effects: Array,
    residuals: Array,
    precisions: Array,
    odds: Array,
    labels: Array,
    order: Array,
    fresh: bool,
    rng: np.random.Generator,
) -> float:
    """Draw anchors, an order and, if ``fresh``, the ``labels``, and add their measurements to the ``fit``.

    Returns ln of the posterior of all three over their chance as a proposal. Labels that leave a direction free
    have no posterior.
    """
    count, size, pool = len(labels), effects.shape[1], 0
    for i in range(count):  # Those that may be anchors go first.
        if fresh or labels[order[i]]:
            order[pool], order[i] = order[i], order[pool]
            pool += 1
    anchors, total, kept = int(rng.random() * (min(size, pool) + 1)), 0.0, 0
    for place in range(count):
        other = place + int(rng.random() * ((pool if place < anchors else count) - place))
        order[place], order[other] = order[other], order[place]
        i = order[place]
        row = rows[i]
        mean, spread = predict(fit, effects[i])
        variance = spread + 1 / precisions[row]
        measured = -0.5 * ((residuals[row] - mean) ** 2 / variance + math.log(2 * math.pi * variance))
        if place < anchors or spread * precisions[row] > FREE:  # It is trusted, or else was never proposed.
            labels[i] |= fresh
            total += measured if labels[i] else math.inf
        else:
            lesser = math.exp(-abs(measured - odds[row]))
            if fresh:
                labels[i] = (rng.random() * (1 + lesser) < 1) == (measured > odds[row])
            total += max(measured, odds[row]) + math.log(1 + lesser)
        if labels[i]:
            add_row(fit, effects[i], residuals[row], precisions[row])
            kept += 1
    for place in range(anchors):
        total += math.log((count - place) / (kept - place))
    return -math.inf if is_free(fit) else total - math.log(min(size, kept) + 1)
