"""How kernels are compiled, and an exponential that the compiler can vectorise."""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_FLAGS = {"reassoc", "contract", "arcp", "nsz"}
kernel: Any = numba.njit(cache=True, fastmath=_FLAGS, error_model="numpy")
inlined: Any = numba.njit(inline="always", fastmath=_FLAGS, error_model="numpy")

_TAYLOR = tuple(math.log(2) ** n / math.factorial(n) for n in range(10))
_EXPONENT_BIAS = 2.0**52 + 1023


@intrinsic
def _shift_into_exponent(context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], context.get_value_type(numba.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), args[0].type)

    return numba.float64(numba.float64), build


@inlined
def exp2(y: float) -> float:
    """``2**y`` for ``y <= 0``, floored at ``2**-200`` so that no product of it is subnormal.

    The Taylor series of degree 9 on ``|r| <= 1/2`` has a relative remainder below
    ``sqrt(2) (ln(2) / 2)**10 / 10! < 1e-11``.
    """
    y = y if y > -200.0 else -200.0
    whole = np.rint(y)
    r = y - whole
    c = _TAYLOR
    series = c[5] + r * (c[6] + r * (c[7] + r * (c[8] + r * c[9])))
    series = c[0] + r * (c[1] + r * (c[2] + r * (c[3] + r * (c[4] + r * series))))
    return series * _shift_into_exponent(whole + _EXPONENT_BIAS)  # type: ignore[call-arg]
