"""The exponential and the logarithm in plain arithmetic, good to about 1e-15.

The compiler can vectorise a loop over these, which it cannot over those of the C library. That
makes the atoms several times quicker to evaluate.
"""

from __future__ import annotations

from math import factorial, log, sqrt

import numpy as np

from ax_convex.posterior.compiled import inlined

_LOG_2, _ROOT_2 = log(2), sqrt(2)
_EXP_SERIES = tuple(1 / factorial(power) for power in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))
# The layout of a double. Adding 2**52 to a small whole number puts it in the low bits.
_FRACTION_BITS, _BIAS = 52, 1023
_SHIFTED_BIAS = 2.0**_FRACTION_BITS + _BIAS
_BITS_OF_ONE, _BITS_OF_2_TO_52 = _BIAS << _FRACTION_BITS, (_BIAS + _FRACTION_BITS) << _FRACTION_BITS


@inlined
def vector_exp(x: float) -> float:
    """It levels off where ``|x|`` passes 200."""
    x = min(max(x, -200.0), 200.0)
    doublings = np.floor(x * (1 / _LOG_2) + 0.5)
    rest, series = x - doublings * _LOG_2, 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    exponent = np.float64(doublings + _SHIFTED_BIAS).view(np.int64) << _FRACTION_BITS
    return series * np.int64(exponent).view(np.float64)


@inlined
def vector_log(x: float) -> float:
    """For a positive x."""
    bits = np.float64(x).view(np.int64)
    doublings = np.int64(bits >> _FRACTION_BITS | _BITS_OF_2_TO_52).view(np.float64) - _SHIFTED_BIAS
    rest = np.int64(bits & (1 << _FRACTION_BITS) - 1 | _BITS_OF_ONE).view(np.float64)
    ratio, series = (rest - _ROOT_2) / (rest + _ROOT_2), 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    return (doublings + 0.5) * _LOG_2 + ratio * series
