"""Elementary functions of a number or of lanes, with no branch and no call, so that loops over them vectorise.

Each is good to a few units in the last place. Results and arguments below 10⁻³⁰⁷ count as zero.
"""

import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from lma_engine.compiled.kernels import inlined
from lma_engine.compiled.lanes import LANES, LANES_TYPE, VECTOR, as_type
from lma_engine.compiled.signatures import intrinsic

# log 2 in two parts. The first has so few bits that its product with an exponent is exact.
_LOG_TWO_HIGH = 6.93147180369123816490e-01
_LOG_TWO_LOW = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest whole number in the low bits
_ROOT_HALF_BITS = struct.unpack("q", struct.pack("d", math.sqrt(0.5)))[0]


class _Writer:
    """Writes instructions on floats or on lanes. They carry their own flags, so that no sum is reordered."""

    def __init__(self, builder: Any, on_lanes: bool) -> None:
        self.builder, self.on_lanes = builder, on_lanes
        self.real = VECTOR if on_lanes else ir.DoubleType()

    def whole(self, bits: int = 64) -> Any:
        return ir.VectorType(ir.IntType(bits), LANES) if self.on_lanes else ir.IntType(bits)

    def value(self, x: Any) -> Any:
        if isinstance(x, ir.Value):
            return x
        return (self.real if isinstance(x, float) else self.whole())([x] * LANES if self.on_lanes else x)

    def do(self, instruction: str, left: Any, right: Any) -> Any:
        flags = ["contract"] if instruction.startswith("f") else []
        return getattr(self.builder, instruction)(self.value(left), self.value(right), flags=flags)

    def times_plus(self, x: Any, factor: Any, term: Any) -> Any:
        return self.do("fadd", self.do("fmul", x, factor), term)

    def if_less(self, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        less = self.builder.fcmp_ordered("<", self.value(left), self.value(right), flags=["contract"])
        return self.builder.select(less, self.value(then), self.value(otherwise))

    def polynomial(self, x: Any, coefficients: Sequence[Any]) -> Any:
        """Horner's rule on the even and the odd powers apart, which halves the wait for a result."""
        square, halves = self.do("fmul", x, x), []
        for part in (coefficients[1::2], coefficients[::2]):
            result = part[-1]
            for coefficient in part[-2::-1]:
                result = self.times_plus(result, square, coefficient)
            halves.append(result)
        return self.times_plus(halves[0], x, halves[1])


def _exp(write: _Writer, x: Any) -> Any:
    """exp(x) = 2^k exp(r), with |r| ≤ ½ log 2."""
    shifted = write.times_plus(x, 1 / math.log(2), _ROUNDER)
    k = write.do("fsub", shifted, _ROUNDER)
    r = write.times_plus(k, -_LOG_TWO_LOW, write.times_plus(k, -_LOG_TWO_HIGH, x))
    power = write.do("shl", write.do("add", write.builder.bitcast(shifted, write.whole()), 1023), 52)
    series = write.polynomial(r, [1 / math.factorial(n) for n in range(14)])
    result = write.do("fmul", series, write.builder.bitcast(power, write.real))
    return write.if_less(x, -708.0, 0.0, write.if_less(709.0, x, math.inf, result))


def _log(write: _Writer, x: Any) -> Any:
    """log(2^k m) = k log 2 + 2 atanh((m − 1)/(m + 1)), with m between √½ and √2."""
    builder = write.builder
    bits = builder.bitcast(x, write.whole())
    k = write.do("ashr", write.do("sub", bits, _ROOT_HALF_BITS), 52)
    m = builder.bitcast(write.do("sub", bits, write.do("shl", k, 52)), write.real)
    s = write.do("fdiv", write.do("fsub", m, 1.0), write.do("fadd", m, 1.0))
    series = write.do("fmul", s, write.polynomial(write.do("fmul", s, s), [2 / (2 * n + 1) for n in range(11)]))
    result = write.times_plus(builder.sitofp(builder.trunc(k, write.whole(32)), write.real), math.log(2), series)
    small = write.if_less(x, 0.0, math.nan, -math.inf)
    return write.if_less(x, 1e-307, small, write.if_less(x, math.inf, result, x))


def _log1p(write: _Writer, x: Any) -> Any:
    """Correct log(1 + x) by what the sum lost to rounding."""
    rounded = write.do("fadd", x, 1.0)
    lost = write.do("fdiv", write.do("fsub", x, write.do("fsub", rounded, 1.0)), rounded)
    return write.do("fadd", _log(write, rounded), write.if_less(-1.0, lost, lost, 0.0))


def _sqrt(write: _Writer, x: Any) -> Any:
    name = f"llvm.sqrt.v{LANES}f64" if write.on_lanes else "llvm.sqrt.f64"
    root = cgutils.get_or_insert_function(write.builder.module, ir.FunctionType(write.real, [write.real]), name)
    return write.builder.call(root, [x])


def _typed(body: Callable[..., Any], *kinds: Any) -> Any:
    result = LANES_TYPE if LANES_TYPE in kinds else types.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        converted = [as_type(context, builder, *pair, result) for pair in zip(values, kinds, strict=True)]
        return body(_Writer(builder, result == LANES_TYPE), *converted)

    return result(*kinds), generate


@intrinsic
def exp(typing_context: Any, x: Any) -> Any:
    return _typed(_exp, x)


@intrinsic
def log(typing_context: Any, x: Any) -> Any:
    return _typed(_log, x)


@intrinsic
def log1p(typing_context: Any, x: Any) -> Any:
    return _typed(_log1p, x)


@intrinsic
def sqrt(typing_context: Any, x: Any) -> Any:
    return _typed(_sqrt, x)


@intrinsic
def if_less(typing_context: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then if left < right else otherwise`, lane by lane."""
    return _typed(_Writer.if_less, left, right, then, otherwise)


@intrinsic
def polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """Return Σ coefficients[n] xⁿ, for a number x and a tuple."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _Writer(builder, False).polynomial(values[0], cgutils.unpack_tuple(builder, values[1]))

    return types.float64(types.float64, coefficients), generate


@inlined
def one_less_exp(x: float) -> float:
    """Return 1 − exp(−x) for x ≥ 0, to eleven digits."""
    return if_less(x, 1e-5, x * (1 - x / 2), 1 - exp(-x))


@inlined
def softplus(x: float) -> float:
    """Return log(1 + exp x)."""
    return log1p(exp(-abs(x))) + if_less(x, 0.0, 0.0, x)


@inlined
def inverse_softplus(x: float) -> float:
    return x + log(one_less_exp(x))


_BEYOND_LINEAR = (1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720)  # exp(r) − 1 − r, over r²


@inlined
def gamma_log_kernel(b: float, r: float) -> float:
    """Return b(1 + r − exp r). Less Stirling's error, it is the log density of √b·r, for r = log(Gamma(b)/b).

    Default priors reach b = 10¹⁵, where the usual form of the density is lost to rounding.
    """
    return -b * if_less(abs(r), 3e-3, r * r * polynomial(r, _BEYOND_LINEAR), exp(r) - 1 - r)


_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


@inlined
def log_gamma(b: float) -> float:
    """Return log Γ(b) − ½ log 2π for b ≥ 1, from Stirling's series at b + 8."""
    x, inverse = b + 8, 1 / (b + 8)
    rising = b * (b + 1) * (b + 2) * (b + 3) * (b + 4) * (b + 5) * (b + 6) * (b + 7) * (inverse * inverse) ** 4
    return (b - 0.5) * log(x) - x + inverse * polynomial(inverse * inverse, _STIRLING) - log(rising)


@inlined
def stirling_error(b: float) -> float:
    """Return log Γ(b) − ½ log 2π − (b − ½) log b + b for b ≥ 1, which cancels if taken as written at large b."""
    inverse = 1 / b
    series = inverse * polynomial(inverse * inverse, _STIRLING)
    return if_less(b, 9.0, log_gamma(b) - (b - 0.5) * log(b) + b, series)
