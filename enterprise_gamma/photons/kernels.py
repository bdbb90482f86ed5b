"""Fused passes over photons, for the density ``w f(phase) + 1 - w`` (Clark et al. 2026, Eqs. 15 and 16).

Per-photon arrays have shape (blocks, BLOCK), padded with photons of weight zero, so that a block's work
stays in the first-level cache. ``peaks`` has shape (ends, 3, K): amplitudes, centres and widths in turns.
With one end, ``blend`` is None. With two, each photon's profile lies ``blend`` of the way between them.

The arithmetic has the precision of ``peaks``. Single precision is rough, and serves only to make proposals.
"""

import math

import numpy as np

from enterprise_gamma.jit import exp2, inlined, kernel, prefer_wide_vectors
from enterprise_gamma.photons.basis import BLOCK, Basis, aligned, project_block, subtract_block
from enterprise_gamma.photons.profile import from_flat
from enterprise_gamma.types import Array

_REACH, _ROUGH_REACH = 7.0, 4.5
"""Wraps further than this many widths from every photon are skipped: under 3e-11 (or 4e-5) of the peak's height."""
_FLOOR = 1e-18
"""The least density: rounding can leave none at all, where the weight is 1 and nothing is unpulsed."""
_NORM = 1 / math.sqrt(2 * math.pi)
_HALF_LOG2E = 0.5 / math.log(2)


@inlined
def _wraps(peaks: Array, k: int) -> int:
    """How many wraps of peak k matter. The one of rank r lies at least r / 2 turns from any photon."""
    reach = _REACH if peaks.itemsize == 8 else _ROUGH_REACH
    return math.ceil(2 * reach * max(peaks[0, 2, k], peaks[-1, 2, k]))


@inlined
def _wrap_offset(rank: int) -> float:
    """Turns to add to the distance from the nearest wrap, for the wrap of this rank: 0, -1, 1, -2..."""
    return float(rank // 2 if rank % 2 == 0 else -(rank // 2) - 1)


@kernel
def _moments(phase: Array, blend: Array | None, block: int, peaks: Array, out: Array, pulse: Array) -> None:
    """Fill ``pulse`` with f(phase), and ``out[k]`` with sums over peak k's wraps.

    With z the distance in widths and g the unit-area Gaussian, the rows of ``out[k]`` are the sums of g,
    g z A / sigma and g (z^2 - 1) A / sigma: f's derivatives in amplitude (plus 1), centre and width.
    """
    prefer_wide_vectors()
    real = peaks.dtype.type
    one, rate, norm = real(1), real(-_HALF_LOG2E), real(_NORM)
    for i in range(BLOCK):
        pulse[i] = one
    for k in range(peaks.shape[2]):
        height, slope, spread = out[k, 0], out[k, 1], out[k, 2]
        a0, c0, s0 = peaks[0, 0, k], peaks[0, 1, k], peaks[0, 2, k]
        da, dc, ds = peaks[-1, 0, k] - a0, peaks[-1, 1, k] - c0, peaks[-1, 2, k] - s0
        for rank in range(_wraps(peaks, k)):
            offset, keep = real(_wrap_offset(rank)), real(rank > 0)
            for i in range(BLOCK):
                amplitude, centre, inverse = a0, c0, one / s0
                if blend is not None:
                    t = blend[block, i]
                    amplitude, centre, inverse = a0 + t * da, c0 + t * dc, one / (s0 + t * ds)
                distance = phase[i] - centre
                distance -= np.rint(distance)
                z = (distance + (offset if distance >= real(0) else -offset)) * inverse
                g = exp2(rate * z * z) * (norm * inverse)
                scaled = g * (amplitude * inverse)
                height[i] = keep * height[i] + g
                slope[i] = keep * slope[i] + scaled * z
                spread[i] = keep * spread[i] + scaled * (z * z - one)
                pulse[i] += amplitude * (g - (one - keep))


@kernel
def _log_density(weight: Array, pulse: Array, share: Array) -> float:
    """Sum ln(w f + 1 - w). Leaves that density in ``pulse``, and w over it in ``share``."""
    prefer_wide_vectors()
    product, one, floor = 1.0, pulse.dtype.type(1), pulse.dtype.type(_FLOOR)
    for i in range(BLOCK):
        density = one + weight[i] * (pulse[i] - one)
        density = floor if density < floor else density
        pulse[i] = density
        share[i] = weight[i] / density
        product *= density
    return math.log(product) if 1e-40 < product < 1e200 else np.log(pulse).sum()


@kernel
def _add_profile_gradient(
    moments: Array, share: Array, blend: Array | None, block: int, gradient: Array
) -> None:
    prefer_wide_vectors()
    zero, one = share.dtype.type(0), share.dtype.type(1)
    for end in range(len(gradient)):
        for k in range(gradient.shape[2]):
            amplitude = centre = width = zero
            for i in range(BLOCK):
                part = share[i]
                if blend is not None:
                    part *= blend[block, i] if end else one - blend[block, i]
                amplitude += part * (moments[k, 0, i] - one)
                centre += part * moments[k, 1, i]
                width += part * moments[k, 2, i]
            gradient[end, 0, k] += amplitude
            gradient[end, 1, k] += centre
            gradient[end, 2, k] += width


@kernel
def _scratch(peaks: Array) -> tuple[Array, Array, Array]:
    """The ``moments``, ``pulse`` and ``share`` of one block."""
    count = peaks.shape[2]
    space = aligned((3 * count + 2) * BLOCK, peaks.dtype)
    space[:] = 0.0
    return space[2 * BLOCK :].reshape(count, 3, BLOCK), space[:BLOCK], space[BLOCK : 2 * BLOCK]


@kernel
def _shift_phases(basis: Basis, block: int, shift: Array, reference: Array, phase: Array) -> None:
    prefer_wide_vectors()
    for i in range(BLOCK):
        phase[i] = reference[i]
    subtract_block(basis, block, shift, phase)


@kernel
def _add_shift_gradient(
    basis: Basis, block: int, moments: Array, share: Array, slope: Array, gradient: Array
) -> None:
    """``slope`` is scratch space."""
    prefer_wide_vectors()
    zero = share.dtype.type(0)
    for i in range(BLOCK):
        slope[i] = zero
    for k in range(len(moments)):
        for i in range(BLOCK):
            slope[i] += share[i] * moments[k, 1, i]
    project_block(basis, block, slope, gradient)


@kernel
def timing_pass(
    basis: Basis, shift: Array, reference: Array, weights: Array, blend: Array | None, peaks: Array
) -> tuple[float, Array, Array]:
    """ln likelihood, its gradient in ``shift``, and the phases ``reference - basis @ shift``."""
    phases, gradient = aligned(reference.size, peaks.dtype).reshape(reference.shape), np.zeros(len(shift))
    moments, pulse, share = _scratch(peaks)
    total = 0.0
    for block in range(len(reference)):
        _shift_phases(basis, block, shift, reference[block], phases[block])
        _moments(phases[block], blend, block, peaks, moments, pulse)
        total += _log_density(weights[block], pulse, share)
        _add_shift_gradient(basis, block, moments, share, pulse, gradient)
    return total, gradient, phases


@kernel
def surrogate_pass(
    basis: Basis, point: Array, reference: Array, weights: Array, blend: Array | None
) -> tuple[float, Array]:
    """ln likelihood and its gradient at ``point``, which is the shift and then the flat profile.

    The terms, and all other arrays but ``point``, are in single precision. Otherwise they are those of ``timing_pass``.
    """
    columns = basis.maps.shape[1]
    shift = point[:columns].astype(np.float32)
    peaks = from_flat(point[columns:], 1 if blend is None else 2).astype(np.float32)
    phase, gradient = aligned(BLOCK, peaks.dtype), np.zeros(len(point))
    in_shift, in_peaks = gradient[:columns], gradient[columns:].reshape(peaks.shape)
    moments, pulse, share = _scratch(peaks)
    total = 0.0
    for block in range(len(reference)):
        _shift_phases(basis, block, shift, reference[block], phase)
        _moments(phase, blend, block, peaks, moments, pulse)
        total += _log_density(weights[block], pulse, share)
        _add_profile_gradient(moments, share, blend, block, in_peaks)
        _add_shift_gradient(basis, block, moments, share, pulse, in_shift)
    for end in range(len(peaks)):
        for k in range(peaks.shape[2]):
            in_peaks[end, 2, k] *= peaks[end, 2, k]
    return total, gradient


@kernel
def profile_pass(phases: Array, weights: Array, blend: Array | None, peaks: Array) -> tuple[float, Array]:
    """ln likelihood, and its gradient in ``peaks``."""
    gradient = np.zeros_like(peaks)
    moments, pulse, share = _scratch(peaks)
    total = 0.0
    for block in range(len(phases)):
        _moments(phases[block], blend, block, peaks, moments, pulse)
        total += _log_density(weights[block], pulse, share)
        _add_profile_gradient(moments, share, blend, block, gradient)
    return total, gradient


@kernel
def phase_derivatives(
    phases: Array, weights: Array, blend: Array | None, peaks: Array
) -> tuple[Array, Array]:
    """The first derivative of each photon's ln density in its phase, and minus the second."""
    slopes, curvatures = np.zeros_like(phases), np.zeros_like(phases)
    moments, pulse, share = _scratch(peaks)
    for block in range(len(phases)):
        _moments(phases[block], blend, block, peaks, moments, pulse)
        _log_density(weights[block], pulse, share)
        slope, curvature = slopes[block], curvatures[block]
        for k in range(peaks.shape[2]):
            s0, ds = peaks[0, 2, k], peaks[-1, 2, k] - peaks[0, 2, k]
            for i in range(BLOCK):
                width = s0 if blend is None else s0 + blend[block, i] * ds
                slope[i] -= share[i] * moments[k, 1, i]
                curvature[i] -= share[i] * moments[k, 2, i] / width
        for i in range(BLOCK):
            curvature[i] += slope[i] * slope[i]
    return slopes, curvatures


@kernel
def _choose_wrap(phase: float, centre: float, width: float, wraps: int, left: float) -> float:
    """The centre of the wrap at which the running sum of unit-area Gaussians passes ``left``."""
    nearest = phase - centre - np.rint(phase - centre)
    distance = nearest
    for rank in range(1, wraps):
        left -= math.exp(-0.5 * (distance / width) ** 2) * _NORM / width
        if left < 0:
            break
        distance = nearest + (_wrap_offset(rank) if nearest >= 0 else -_wrap_offset(rank))
    return phase - distance


@kernel
def assign(
    phases: Array, weights: Array, blend: Array | None, peaks: Array, uniforms: Array
) -> tuple[Array, Array, Array]:
    """Draw each photon's peak and wrap by inverting one uniform (Clark et al. 2026, Eqs. 22 to 25).

    Returns the flat index of each photon that fell to a peak, with that wrap's centre and its width.
    """
    rows, centres, widths = np.empty(phases.size, np.int64), np.empty(phases.size), np.empty(phases.size)
    moments, pulse, share = _scratch(peaks)
    count = 0
    for block in range(len(phases)):
        _moments(phases[block], blend, block, peaks, moments, pulse)
        _log_density(weights[block], pulse, share)
        for i in range(BLOCK):
            left = uniforms[block, i]
            if left >= share[i] / weights[block, i] * (pulse[i] - 1 + weights[block, i]):
                continue
            t = 0.0 if blend is None else blend[block, i]
            for k in range(peaks.shape[2]):
                scale = share[i] * (peaks[0, 0, k] + t * (peaks[-1, 0, k] - peaks[0, 0, k]))
                if left < scale * moments[k, 0, i]:
                    centre = peaks[0, 1, k] + t * (peaks[-1, 1, k] - peaks[0, 1, k])
                    width = peaks[0, 2, k] + t * (peaks[-1, 2, k] - peaks[0, 2, k])
                    rows[count], widths[count] = block * BLOCK + i, width
                    centres[count] = _choose_wrap(
                        phases[block, i], centre, width, _wraps(peaks, k), left / scale
                    )
                    count += 1
                    break
                left -= scale * moments[k, 0, i]
    return rows[:count], centres[:count], widths[:count]
