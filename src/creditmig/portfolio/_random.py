"""Counter-based random numbers, so that any draw of any scenario can be made again alone.

The generator is Philox4x32-10. Its key is the seed. Its counter is the scenario's group of eight,
a word for the step and the draw's purpose, and the 64-bit hash of an issuer's or factor's name.
"""

import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from creditmig import _lanes as lanes
from creditmig._jit import inline
from creditmig._typing import AnyArray

GROUP = 8  # scenarios that share one counter, at 16 bits each
PREFIX, REFINEMENT, FACTOR, FACTOR_TAIL, COMPONENT, FORCED = (p << 8 for p in (0, 1, 2, 4, 5, 6))

_LOW, _SHIFT = np.uint64(0xFFFFFFFF), np.uint64(32)
_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)

# Wichura (1988), "Algorithm AS241: The Percentage Points of the Normal Distribution", highest
# power first: a numerator and a denominator for the centre, the tail and the far tail.
# fmt: off
_CENTRE = (
    (2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4,
     4.5921953931549871457e4, 1.3731693765509461125e4, 1.9715909503065514427e3,
     1.3314166789178437745e2, 3.3871328727963666080),
    (5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4,
     2.1213794301586595867e4, 5.3941960214247511077e3, 6.8718700749205790830e2,
     4.2313330701600911252e1, 1.0),
)
_TAIL = (
    (7.7454501427834140764e-4, 2.2723844989269184583e-2, 2.4178072517745061177e-1,
     1.2704582524523683826, 3.6478483247632046050, 5.7694972214606914055,
     4.6303378461565452959, 1.4234371107496835773),
    (1.0507500716444168432e-9, 5.4759380849953449460e-4, 1.5198666563616457197e-2,
     1.4810397642748007459e-1, 6.8976733498510000455e-1, 1.6763848301838038494,
     2.0531916266377588219, 1.0),
)
_FAR_TAIL = (
    (2.0103343992922881327e-7, 2.7115555687434875782e-5, 1.2426609473880784386e-3,
     2.6532189526576123093e-2, 2.9656057182850489123e-1, 1.7848265399172913358,
     5.4637849111641143699, 6.6579046435011037772),
    (2.0442631033899397856e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5,
     7.8686913114561325910e-4, 1.4875361290850614853e-2, 1.3692988092273580531e-1,
     5.9983220655588793769e-1, 1.0),
)
# fmt: on
# Its seven-digit form, which is all that float32 holds.
_SHORT_CENTRE = (
    (59.109374720, 159.29113202, 50.434271938, 3.3871327179),
    (67.187563600, 78.757757664, 17.895169469, 1.0),
)
_SHORT_TAIL = (
    (0.17023821103, 1.3067284816, 2.7568153900, 1.4234372777),
    (0.0, 0.12021132975, 0.73700164250, 1.0),
)
_ATANH_SERIES = (2 / 9, 2 / 7, 2 / 5, 2 / 3, 2.0)
_EXP_SERIES = (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0)
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_SIGN = -(1 << 31)


def name_hashes(names: Iterable[str]) -> AnyArray:
    """Return the 8-byte BLAKE2b digests of the names, as little-endian integers."""
    encoded = (name.encode(errors="surrogatepass") for name in names)
    digests = (hashlib.blake2b(name, digest_size=8).digest() for name in encoded)
    return np.frombuffer(b"".join(digests), dtype="<u8").astype(np.uint64)


@inline
def _round(state: Any) -> Any:
    a, b, c, d, first, second = state
    left, right = (a & _LOW) * _MULTIPLIERS[0], (c & _LOW) * _MULTIPLIERS[1]
    a, c = (right >> _SHIFT) ^ (b ^ first), (left >> _SHIFT) ^ (d ^ second)
    return a, right, c, left, first + _KEY_STEPS[0], second + _KEY_STEPS[1]


@inline
def _five_rounds(state: Any) -> Any:
    """Written out, because LLVM leaves a loop of vector rounds rolled, at twice the time."""
    return _round(_round(_round(_round(_round(state)))))


@inline
def philox(a: Any, b: Any, c: Any, d: Any, key: Any) -> tuple[Any, Any, Any, Any]:
    """Philox4x32-10 on 64-bit numbers or lanes. Only the low half of each result counts."""
    a, b, c, d, _, _ = _five_rounds(_five_rounds((a, b, c, d, key, key >> _SHIFT)))
    return a, b, c, d


@inline
def _group_state(key: Any, groups: Any, purpose: int, name: Any) -> Any:
    low, high = lanes.spread(name, np.uint64), lanes.spread(name >> _SHIFT, np.uint64)
    return groups, lanes.spread(purpose, np.uint64), low, high, key, key >> _SHIFT


@inline
def _words_of(state: Any) -> tuple[Any, Any]:
    return lanes.low_halves(state[0], state[1]), lanes.low_halves(state[2], state[3])


@inline
def group_words(key: Any, groups: Any, purpose: int, name: Any) -> tuple[Any, Any]:
    """Draw for eight groups. Returns their words 0 and 1, interleaved, and their words 2 and 3."""
    return _words_of(_five_rounds(_five_rounds(_group_state(key, groups, purpose, name))))


@inline
def _both(states: Any) -> Any:
    return _round(states[0]), _round(states[1])


@inline
def paired_words(key: Any, groups: Any, purpose: int, first: Any, second: Any) -> tuple[Any, Any]:
    """`group_words` for two names, round by round, so that one works while the other waits."""
    states = _group_state(key, groups, purpose, first), _group_state(key, groups, purpose, second)
    states = _both(_both(_both(_both(_both(states)))))
    states = _both(_both(_both(_both(_both(states)))))
    return _words_of(states[0]), _words_of(states[1])


@inline
def scenario_words(key: Any, scenario: int, purpose: int, name: Any) -> tuple[Any, Any, Any, Any]:
    """Draw four 32-bit words for one scenario."""
    group, member = np.uint64(scenario >> 3), np.uint64(purpose | (scenario & 7) << 16)
    a, b, c, d = philox(group, member, np.uint64(name), np.uint64(name) >> _SHIFT, key)
    return np.int64(a & _LOW), np.int64(b & _LOW), np.int64(c & _LOW), np.int64(d & _LOW)


@inline
def uniform(high: int, low: int) -> float:
    """Join two words to a number strictly between 0 and 1."""
    return ((high << 20 | low >> 12) + 0.5) * 2.0**-52


@inline
def polynomial(coefficients: Any, x: Any) -> Any:
    total = x * coefficients[0] + coefficients[1]
    for k in range(2, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inline
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@inline
def normal_quantile(p: float) -> float:
    centred = p - 0.5
    if abs(centred) <= 0.425:
        r = 0.180625 - centred * centred
        return float(centred * polynomial(_CENTRE[0], r) / polynomial(_CENTRE[1], r))
    r = math.sqrt(-math.log(min(p, 1 - p)))
    if r <= 5:
        size = polynomial(_TAIL[0], r - 1.6) / polynomial(_TAIL[1], r - 1.6)
    else:
        size = polynomial(_FAR_TAIL[0], r - 5) / polynomial(_FAR_TAIL[1], r - 5)
    return math.copysign(size, centred)


@inline
def lane_log(x: Any) -> Any:
    """The logarithm of positive float32 lanes, in arithmetic that every processor rounds alike."""
    bits = lanes.cast_bits(x, np.int32) - _ROOT_HALF_BITS
    mantissa = lanes.cast_bits((bits & 0x7FFFFF) + _ROOT_HALF_BITS, np.float32)
    z = (mantissa - 1) / (mantissa + 1)
    exponent = lanes.to_float(bits & -0x800000) * (math.log(2) / 0x800000)
    return exponent + z * polynomial(_ATANH_SERIES, z * z)


@inline
def lane_exp(x: Any, limit: float) -> Any:
    """The exponential of float32 lanes, held within plus and minus `limit`."""
    held = lanes.where(x > limit, limit, lanes.where(x < -limit, -limit, x))
    shifted = held * (1 / math.log(2)) + 0xC00000  # its last bits are now the nearest integer
    twos = shifted - 0xC00000
    fraction = polynomial(_EXP_SERIES, held - twos * 0.693359375 + twos * 2.12194440e-4)
    bits = lanes.cast_bits(fraction, np.int32) + (lanes.cast_bits(shifted, np.int32) << 23)
    return lanes.cast_bits(bits, np.float32)


@inline
def lane_normals(words: Any) -> Any:
    """Make float32 normals of words: a sign bit, and 31 bits of the tail's probability."""
    tail = (lanes.to_float(words & 0x7FFFFFFF) + 0.5) * 2.0**-32
    centred = 0.5 - tail
    inner, outer = 0.180625 - centred * centred, lanes.sqrt(0 - lane_log(tail)) - 1.6
    above = lanes.where(
        inner, polynomial(_SHORT_TAIL[0], outer), centred * polynomial(_SHORT_CENTRE[0], inner)
    )
    below = lanes.where(
        inner, polynomial(_SHORT_TAIL[1], outer), polynomial(_SHORT_CENTRE[1], inner)
    )
    return (above / below) ^ lanes.cast_bits(words & _SIGN, np.float32)
