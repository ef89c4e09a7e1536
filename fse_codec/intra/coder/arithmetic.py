"""An adaptive binary range coder.

One function, `code_bit`, writes a bit, reads one, or only counts its cost. The syntax is written
once on top of it, so the encoder's search, its stream and the decoder cannot drift apart.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from fse_codec.extrapolation.jit import compiled

# A coder is one int64 array, which compiled code passes around cheaply. These are its first
# entries; each context's probability and age follow, and then the stream, a byte an entry.
_ACTION, _COST, _LOW, _RANGE, _POSITION, _STREAM, _CONTEXTS = range(7)
_COUNT, _WRITE, _READ = range(3)

# Costs are whole numbers, in this many parts of a bit.
BIT = 1 << 12
# The context of a bit whose values are equally likely.
BYPASS = -1
# Numba compiles a function once more for each constant, boolean or narrow integer that it is given.
as_int = cast(Callable[[Any], int], np.int64)

_PRECISION = 15
_CERTAIN = 1 << _PRECISION
# A context learns as an average of its bits, until it has seen this many. Then it forgets.
_MEMORY = 96
_WORD = 1 << 32
_LEAST_RANGE = 1 << 24
_WORD_BYTES = 4
_COST_SHIFT = 5
_COSTS = np.rint(
    -BIT * np.log2((np.arange(_CERTAIN >> _COST_SHIFT) + 0.5) / (_CERTAIN >> _COST_SHIFT))
).astype(np.int32)


def new_writer(contexts: int) -> np.ndarray:
    """A coder that writes. `with_room` has to be called before each block."""
    coder = np.zeros(_CONTEXTS + 2 * contexts, np.int64)
    coder[_ACTION], coder[_RANGE] = _WRITE, _WORD - 1
    coder[_POSITION] = coder[_STREAM] = len(coder)
    coder[_CONTEXTS::2] = _CERTAIN // 2
    return coder


def with_room(writer: np.ndarray, count: int) -> np.ndarray:
    """The writer, or a longer copy of it, which can take `count` more bytes."""
    if writer[_POSITION] + count <= len(writer):
        return writer
    return np.pad(writer, (0, max(count, len(writer))))


def written(writer: np.ndarray) -> bytes:
    """The finished stream."""
    body = writer[writer[_STREAM] : writer[_POSITION]].astype(np.uint8).tobytes()
    return body + int(writer[_LOW]).to_bytes(_WORD_BYTES, "big")


def new_reader(contexts: int, stream: bytes) -> np.ndarray:
    coder = np.concatenate([new_writer(contexts), np.frombuffer(stream, np.uint8)])
    coder[_ACTION], coder[_LOW] = _READ, int.from_bytes(stream[:_WORD_BYTES], "big")
    coder[_POSITION] += _WORD_BYTES
    return coder


def unread(reader: np.ndarray) -> int:
    """How many bytes are left. It is negative once the reader has run past the end."""
    return len(reader) - int(reader[_POSITION])


def new_counter(coder: np.ndarray) -> np.ndarray:
    """A coder that adds up costs at the probabilities that `coder` has now, and learns nothing."""
    counter = coder[: coder[_STREAM]].copy()
    counter[_ACTION] = _COUNT
    return counter


@compiled
def spent(coder: np.ndarray) -> int:
    """The cost of all bits so far."""
    return coder[_COST]


@compiled
def bit_cost(coder: np.ndarray, context: int, bit: int) -> int:
    if context == BYPASS:
        return BIT
    zero = coder[_CONTEXTS + 2 * context]
    return _COSTS[(_CERTAIN - zero if bit else zero) >> _COST_SHIFT]


@compiled
def code_bit(coder: np.ndarray, context: int, bit: int) -> int:
    """Returns the bit. A reader ignores the one that it is given."""
    if coder[_ACTION] == _COUNT:
        coder[_COST] += bit_cost(coder, context, bit)
        return bit
    return _transfer(coder, context, bit)


@compiled
def code_bits(coder: np.ndarray, count: int, value: int) -> int:
    """A number of `count` bits, all of whose values are equally likely."""
    result = 0
    for shift in range(count - 1, -1, -1):
        result |= code_bit(coder, as_int(BYPASS), (value >> shift) & 1) << shift
    return result


@compiled
def _transfer(coder: np.ndarray, context: int, bit: int) -> int:
    entry = _CONTEXTS + 2 * context
    zero = _CERTAIN // 2 if context == BYPASS else coder[entry]
    split = (coder[_RANGE] >> _PRECISION) * zero
    # A reader keeps in `_LOW` how far the stream's number lies above the interval's lower end.
    reading = coder[_ACTION] == _READ
    if reading:
        bit = int(coder[_LOW] >= split)
    coder[_COST] += bit_cost(coder, context, bit)
    coder[_RANGE] = coder[_RANGE] - split if bit else split
    coder[_LOW] += bit * (-split if reading else split)

    if coder[_LOW] >= _WORD and not reading:
        coder[_LOW] -= _WORD
        carried = coder[_POSITION] - 1
        while coder[carried] == 0xFF:
            coder[carried] = 0
            carried -= 1
        coder[carried] += 1
    while coder[_RANGE] < _LEAST_RANGE:
        position, top = coder[_POSITION], coder[_LOW] >> 24
        coder[_LOW] = (coder[_LOW] << 8) & (_WORD - 1)
        if position < len(coder):
            if reading:
                coder[_LOW] |= coder[position]
            else:
                coder[position] = top
        coder[_POSITION] += 1
        coder[_RANGE] <<= 8

    if context != BYPASS:
        age = coder[entry + 1] = min(coder[entry + 1] + 1, _MEMORY)
        # Rounding the step down keeps the probability clear of 0 and 1.
        coder[entry] += -(zero // (age + 2)) if bit else (_CERTAIN - zero) // (age + 2)
    return bit
