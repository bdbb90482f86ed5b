"""How kernels are compiled, and an exponential that the compiler can vectorise."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numba.extending
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba.core.base import BaseContext
from numba.core.types import Type
from numpy.polynomial import Chebyshev, Polynomial

from enterprise_gamma.notices import logger
from enterprise_gamma.types import Array, Table

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_FLAGS = {"reassoc", "contract", "arcp", "nsz"}
# Left as a call, one kernel would reach the original of another when both are new, and its own copy once it is read
# from disk. The two are optimised differently, and so round differently.
_OPTIONS: Table = {"forceinline": True, "no_cfunc_wrapper": True}
_compiled = numba.njit(fastmath=_FLAGS, error_model="numpy", **_OPTIONS)
inlined: Callable[..., Any] = numba.njit(inline="always", fastmath=_FLAGS, error_model="numpy")
_intrinsic: Callable[..., Any] = numba.extending.intrinsic


def kernel(function: Callable[..., object]) -> Any:
    """Compile on first use. The result is kept on disk if there is a folder to write in, and else in memory."""
    compiled = _compiled(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it plain.
        try:
            compiled.enable_caching()
        except (RuntimeError, OSError):
            _report_no_cache()
    return compiled


@cache
def _report_no_cache() -> None:
    logger.warning(
        "No cache folder can be written, so each process compiles its kernels anew: "
        "set NUMBA_CACHE_DIR to a writable folder to keep them."
    )


def _series(degree: int, real: type) -> tuple[float, ...]:
    return tuple(map(real, Chebyshev.interpolate(np.exp2, degree, (-0.5, 0.5)).convert(kind=Polynomial).coef))


_SERIES, _SHORT_SERIES = _series(8, float), _series(4, np.float32)
_EXPONENT_BIAS, _SHORT_EXPONENT_BIAS = 2.0**52 + 1023, np.float32(2**23 + 127)


@_intrinsic
def _shift_into_exponent(context: object, value: Type) -> tuple[object, Callable[..., Value]]:
    whole, digits = (numba.int64, 52) if value == numba.float64 else (numba.int32, 23)

    def build(context: BaseContext, builder: IRBuilder, signature: object, args: Sequence[Value]) -> Value:
        bits = builder.bitcast(args[0], context.get_value_type(whole))
        return builder.bitcast(builder.shl(bits, bits.type(digits)), args[0].type)

    return value(value), build


@_intrinsic
def prefer_wide_vectors(context: object) -> tuple[object, Callable[..., Value]]:
    """Let the calling kernel use 512-bit vectors, where the processor has them. LLVM's default is 256."""

    def build(context: BaseContext, builder: IRBuilder, signature: object, args: Sequence[Value]) -> Value:
        # llvmlite's own `add` knows only attributes without a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.none(), build


def exp2(y: float) -> float:
    """``2**y`` for ``y <= 0``, to the precision of its argument. For kernels only."""
    raise NotImplementedError


def _double_exp2(y: float) -> float:
    """Floored at ``2**-200`` so that no product of it is subnormal.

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


def _single_exp2(y: np.float32) -> np.float32:
    """Floored at ``2**-50``, with degree 4 and a relative error under 1e-5."""
    y = y if y > np.float32(-50) else np.float32(-50)
    whole = np.rint(y)
    r, c = y - whole, _SHORT_SERIES
    series = c[0] + r * (c[1] + r * (c[2] + r * (c[3] + r * c[4])))
    return series * _shift_into_exponent(whole + _SHORT_EXPONENT_BIAS)


@numba.extending.overload(exp2, inline="always", jit_options={"fastmath": _FLAGS}, strict=False)
def _choose_exp2(y: Type) -> Callable[..., object]:
    return _double_exp2 if y == numba.float64 else _single_exp2


@kernel
def dot(first: Array, second: Array) -> float:
    """Over the length of ``first``. For short vectors it is quicker than BLAS, to run and to compile."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
