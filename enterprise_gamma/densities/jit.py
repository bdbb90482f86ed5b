"""How kernels are compiled, and an exponential that the compiler can vectorise."""

from typing import Any

import numba
import numba.extending
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_FLAGS = {"reassoc", "contract", "arcp", "nsz"}
kernel: Any = numba.njit(cache=True, fastmath=_FLAGS, error_model="numpy")
inlined: Any = numba.njit(inline="always", fastmath=_FLAGS, error_model="numpy")
_intrinsic: Any = numba.extending.intrinsic

_SERIES = tuple(Chebyshev.interpolate(np.exp2, 8, (-0.5, 0.5)).convert(kind=Polynomial).coef.tolist())
_EXPONENT_BIAS = 2.0**52 + 1023


@_intrinsic
def _shift_into_exponent(context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], context.get_value_type(numba.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), args[0].type)

    return numba.float64(numba.float64), build


@_intrinsic
def prefer_wide_vectors(context: Any) -> Any:
    """Let the calling kernel use 512-bit vectors, where the processor has them. LLVM's default is 256."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # llvmlite's own `add` knows only attributes without a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.none(), build


@inlined
def exp2(y: float) -> float:
    """``2**y`` for ``y <= 0``, floored at ``2**-200`` so that no product of it is subnormal.

    What is left after the nearest power of two is a polynomial of degree 8 through the Chebyshev nodes of
    [-1/2, 1/2]. Its relative error is at most ``4 (ln(2) / 4)**9 / 9! < 2e-12``.
    """
    y = y if y > -200.0 else -200.0
    whole = np.rint(y)
    r, c = y - whole, _SERIES
    square = r * r
    even = c[0] + square * (c[2] + square * (c[4] + square * (c[6] + square * c[8])))
    odd = c[1] + square * (c[3] + square * (c[5] + square * c[7]))
    return (even + r * odd) * _shift_into_exponent(whole + _EXPONENT_BIAS)
