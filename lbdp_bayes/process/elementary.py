"""log and exp in plain arithmetic, so that the loops which use them compile to vector code.

A call to the C library stops the compiler from vectorising a loop, which makes the likelihood of
the reads several times slower. All are good to a few units in the last place.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from lbdp_bayes.process.compiled import inlined

_LOG_TWO = math.log(2)
# log 2 in two parts, the first of which can be multiplied by an exponent without rounding.
_LOG_TWO_HIGH, _LOG_TWO_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# In powers of s², economised to fewer terms than Taylor's series needs.
_ATANH_SERIES = tuple(
    Polynomial(2 / np.arange(1, 30, 2))
    .convert(domain=[0, 0.0295], kind=Chebyshev)
    .cutdeg(6)
    .convert(kind=Polynomial)
    .coef.tolist()
)
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_SAME_BITS = {types.float64: types.int64, types.int64: types.float64, types.int32: types.float32}
_SINGLE_SERIES = np.array(_EXP_SERIES[-7:], np.float32)
# Products with smaller numbers than exp(−30) soon underflow, which is slow.
_SINGLE_LIMIT, _SINGLE_LOG_TWO, _PER_LOG_TWO = np.array([30, _LOG_TWO, 1 / _LOG_TWO], np.float32)


@intrinsic
def _reinterpret(_: Any, value: Any) -> tuple[Any, Any]:
    """A float's bits as an integer, or the other way round."""
    target = _SAME_BITS[value]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(value), generate


@inlined
def _log_ratio(s: float) -> float:
    """log((1 + s)/(1 − s)), for |s| up to 0.172."""
    c, q = _ATANH_SERIES, s * s
    square = q * q  # two short chains keep the processor busier than one long one
    even, odd = (c[6] * square + c[4]) * square + c[2], (c[5] * square + c[3]) * square + c[1]
    return s * ((even * q + odd) * q + c[0])


@inlined
def _split(x: float) -> tuple[float, float]:
    """The m between √½ and √2 and the e for which x = m·2ᵉ."""
    bits = _reinterpret(x)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    return _reinterpret(bits - (exponent << 52)), float(np.int32(exponent))


@inlined
def log(x: float) -> float:
    """For a positive x. Infinity and NaN give NaN."""
    mantissa, exponent = _split(x)
    return _log_ratio((mantissa - 1) / (mantissa + 1)) + exponent * _LOG_TWO + (x - x)


@inlined
def log1p(x: float) -> float:
    """log(1 + x), without a branch, so that a loop over it is vectorised."""
    mantissa, exponent = _split(1 + x)
    excess = x if exponent == 0 else mantissa - 1
    return _log_ratio(excess / (excess + 2)) + exponent * _LOG_TWO + (x - x)


@inlined
def exp(x: float) -> float:
    """With x held within ±700."""
    held = -700.0 if x < -700 else (700.0 if x > 700 else x)
    exponent = np.rint(held * (1 / _LOG_TWO))
    c, r = _EXP_SERIES, held - exponent * _LOG_TWO_HIGH - exponent * _LOG_TWO_LOW
    high = (((((c[0] * r + c[1]) * r + c[2]) * r + c[3]) * r + c[4]) * r + c[5]) * r + c[6]
    series = (
        (((((high * r + c[7]) * r + c[8]) * r + c[9]) * r + c[10]) * r + c[11]) * r + c[12]
    ) * r + c[13]
    return series * _reinterpret((np.int64(np.int32(exponent)) + 1023) << 52)


@inlined
def single_exp(x: float) -> float:
    """In single precision, with x held within ±30."""
    held = -_SINGLE_LIMIT if x < -_SINGLE_LIMIT else (_SINGLE_LIMIT if x > _SINGLE_LIMIT else x)
    exponent, series = np.rint(held * _PER_LOG_TWO), _SINGLE_SERIES[0]
    rest = held - exponent * _SINGLE_LOG_TWO
    for k in range(1, _SINGLE_SERIES.size):
        series = series * rest + _SINGLE_SERIES[k]
    return series * _reinterpret(np.int32((np.int32(exponent) + 127) << 23))
