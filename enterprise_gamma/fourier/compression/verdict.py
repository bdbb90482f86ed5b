"""Whether a sampled compression can be trusted, judged from the facts of its provenance."""

import math

from enterprise_gamma import notices
from enterprise_gamma.fourier.compression.matching import LEAST_FACTOR
from enterprise_gamma.fourier.compression.tabulation import LOG_ERRORS
from enterprise_gamma.fourier.correction import has_weak_pulse
from enterprise_gamma.photons.relinearise import Refold
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.solutions.weights import left_out
from enterprise_gamma.sampler.chain import PulsarChain
from enterprise_gamma.types import Table

_NONLINEAR = 10.0
_TAIL = 0.05
"""The share by which a limit may be off, beyond its Monte Carlo error."""


def report(chain: PulsarChain, facts: Table, corrected: bool, ess: float) -> list[str]:
    """Tell the user what was done and what is doubtful, and return the latter."""
    name = chain.model.name
    if corrected:
        notices.notify(
            f"{name}: the photons are too faint for a Gaussian, so their own likelihood is carried as a correction."
        )
        if has_weak_pulse(facts):
            notices.notify(
                f"{name}: with these timing parameters free, the photons favour a pulse only by ln B = "
                f"{facts['pulse']:.1f}. They rule out no amplitude by more, so a limit from this pulsar alone "
                "follows the top of its prior. Timing parameters known from elsewhere should have priors."
            )
    elif facts["clipped"]:
        notices.notify(
            f"{name}: the likelihood is too flat for a Gaussian in {facts['clipped']} of "
            f"{2 * len(facts['reference'])} directions. They are clipped, and K is scaled by {facts['factor']:.2f} "
            "to make up."
        )
    problems = _convergence(facts, corrected, ess) + _shape(facts, corrected) + _nonlinearity(chain)
    problems += left_out(chain.model, chain.state)
    if corrected and chain.model.shaping:
        problems.append(
            f"the correction for faint photons holds {', '.join(param.name for param in chain.model.shaping)} at "
            "one value, so limits may be too low. Fix them, or make them parameters of the timing model."
        )
    for problem in problems:
        notices.warn(f"{name}: {problem}")
    return problems


def misses_tail(facts: Table) -> bool:
    """Whether the Gaussian's limit on a background is known to be wrong."""
    return facts["tail"] is not None and abs(math.log(facts["tail"])) > _TAIL + 2 * facts["tail_error"]


def _convergence(facts: Table, corrected: bool, ess: float) -> list[str]:
    """An error of 1 / sqrt(ess) shifts a posterior about as much as its sampling with that ESS does."""
    wanted = 1 / math.sqrt(ess)
    if corrected:
        short = not (facts["tail_error"] <= wanted and facts["error"] <= LOG_ERRORS * wanted)
        state = (
            f"a limit on the background has an error of {facts['tail_error']:.1%} against {wanted:.1%}, and the "
            f"ln likelihood one of {facts['error']:.2g} against {LOG_ERRORS * wanted:.2g}"
        )
    else:
        short = facts["direct_ess"] < ess or facts["error"] > wanted
        state = (
            f"the direct run has an ESS of {facts['direct_ess']:.0f} of {ess:g} wanted, and the ln likelihood an "
            f"error of {facts['error']:.2g} against {wanted:.2g}"
        )
    return [f"the compression has not converged: {state}. Raise max_draws."] * short


def _shape(facts: Table, corrected: bool) -> list[str]:
    problems = []
    if facts["factor"] <= LEAST_FACTOR and not corrected:
        problems.append(
            f"the likelihood is far from Gaussian: {facts['clipped']} direction(s) were clipped, by more than the "
            "others can make up for. Lower components, or hold the noise that trades against red noise fixed."
        )
    if misses_tail(facts) and not corrected:
        problems.append(
            f"the Gaussian misses the upper tail: the exact 95% limit on a background is about {facts['tail']:.2f} "
            "times its own. Hold the noise that trades against red noise fixed, or try another reference."
        )
    allowed = 0.1 + 1 / math.sqrt(max(facts["direct_ess"], 1))
    # The direct run is kept to the par file's pulse, so it is no judge of a weak one.
    if facts["distance"] > allowed and not has_weak_pulse(facts):
        problems.append(
            f"the Gaussian approximation is poor: a red power law's posterior differs from the direct one by "
            f"{facts['distance']:.2f} in cumulative probability ({allowed:.2f} is allowed). Hold the noise that "
            "trades against red noise fixed, try another reference, or keep a Gaussian pulsar in the time domain."
        )
    return problems


def _nonlinearity(chain: PulsarChain) -> list[str]:
    model, state = chain.model, chain.state
    if model.find(PhotonRows, state.values) is None:
        return []
    excess = Refold(model, state.values, model.coefficients(state.z)).excess(state.values)
    message = (
        f"the timing model is not linear across its posterior: one draw misses the exact phases by {excess:.0f} "
        "times the tolerance. Freeze the weakly measured orbital parameters."
    )
    return [message] * (excess > _NONLINEAR)
