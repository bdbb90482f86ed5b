"""Which photons are too faint for a Gaussian, and how a chain is kept on their pulse."""

import numpy as np

from enterprise_gamma.fourier.correction import MINOR_SHARE
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.sampler.chain import PulsarChain

_FAINT, _FRAIL = 250.0, 60.0
"""The photon ln likelihoods, each about a third of H, under which the Gaussian is always corrected, and under
which a chain could wander off to a chance alignment of the photons."""
_FURTHEST = 0.15
"""In turns rms from the par file's phases. Unrelated phases are 0.29 away."""


def strays(rows: PhotonRows, state: State) -> bool:
    """Whether a state has left the pulse. It bounds the runs that find the Gaussian, but not its correction."""
    if rows.lost(state):
        return True
    if rows.signal.start_log_likelihood >= _FRAIL:
        return False
    changes = profile.wrap(rows.flat(rows.phases(state)) - rows.signal.psr.phases[rows.index])
    return bool(rows.mean(changes**2) > _FURTHEST**2)


def photons_matter(chain: PulsarChain, count: int) -> bool:
    """Whether there are photons that bring a fair share of the information on any of ``count`` red frequencies."""
    values = chain.state.values
    if (photons := chain.model.find(PhotonRows, values)) is None:
        return False
    parts = {rows: rows.fisher(values).diagonal()[-2 * count :] for rows in chain.model.rows(values)}
    return bool(np.any(parts[photons] > MINOR_SHARE * sum(parts.values())))


def is_faint(chain: PulsarChain) -> bool:
    """Of the photons of a chain that has warmed up."""
    start, usual = signals(chain)
    return usual < _FAINT or start < _FRAIL


def is_frail(chain: PulsarChain) -> bool:
    """Whether chance alignments can rival the pulse. They can add to its ln likelihood, but not double it."""
    start, usual = signals(chain)
    return start < _FRAIL and usual < 2 * _FRAIL


def signals(chain: PulsarChain) -> tuple[float, float]:
    """The photon ln likelihood of the par file and the template, and its usual value in the chain."""
    find = chain.model.finder(PhotonRows)
    usual = np.mean(
        [find(state.values).log_likelihood(state.z, state.values) for state in chain.visited[-10:]]
    )
    return find(chain.state.values).signal.start_log_likelihood, float(usual)
