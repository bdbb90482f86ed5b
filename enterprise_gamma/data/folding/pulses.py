"""Which pulse each radio TOA belongs to."""

import re

import numpy as np
from pint.models import TimingModel

from enterprise_gamma.data.timing.tempo2.delays import follows_tempo2
from enterprise_gamma.types import Array

_WRAP = 0.8  # turns between neighbouring TOAs


def count_wraps(turns: Array) -> int:
    """How often radio residuals, in turns and in time order, jump by about a whole pulse."""
    return int(np.sum(np.abs(np.diff(turns)) > _WRAP))


def is_numbered(numbers: Array | None, model: TimingModel) -> bool:
    """Whether the ``-pn`` flags count, for some TOAs at least."""
    ignored = model.TRACK.value != "-2" if follows_tempo2(model) else model.TRACK.value == "0"
    return numbers is not None and not ignored and bool(np.isfinite(numbers).any())


def choose_pulses(
    turns: Array,
    mjds: Array,
    numbers: Array | None,
    added: Array,
    model: TimingModel,
    centre: float | None = None,
) -> Array:
    """The whole turns to take off ``turns``, which include the turns ``added`` by PHASE lines.

    A TOA without one of the ``numbers`` takes the pulse nearest to the circular mean, or to ``centre`` if
    that leaves no more wraps.
    """
    order, fractions = np.argsort(mjds, kind="stable"), (turns - np.rint(turns)).astype(float)
    mean = np.angle(np.exp(2j * np.pi * fractions).sum()) / (2 * np.pi)
    choices = [np.rint(turns - middle) for middle in (centre, mean) if middle is not None]
    pulses = min(choices, key=lambda choice: count_wraps((turns - choice)[order]))
    if follows_tempo2(model):
        if re.fullmatch(
            r"[1-9][\d.]*", model.TRACK.value or ""
        ):  # follow the phase across gaps of so many days
            steps = np.rint(np.diff((turns - pulses)[order])) * (
                np.diff(mjds[order]) < float(model.TRACK.value)
            )
            pulses[order[1:]] += np.cumsum(steps)
        pulses -= np.rint(added)
    if numbers is not None and is_numbered(numbers, model):
        given = np.isfinite(numbers)
        pulses[given] = numbers[given] + np.rint(np.median((pulses - numbers)[given]))
    return pulses
