"""The syntax of a block's prediction."""

from typing import NamedTuple

import numpy as np

from fse_codec.extrapolation.jit import compiled
from fse_codec.intra.coder.arithmetic import as_int, code_bit, code_bits, spent
from fse_codec.intra.coder.site import Choice, Use

# Compiled code may assume that there is no infinity.
FORBIDDEN = 1e30


class Signalling(NamedTuple):
    """What one block can choose from, and the contexts of its bits."""

    mode_count: int
    variants: int
    probable: np.ndarray
    extra: int
    alone: int
    variant: int
    mode: int
    averaged_mode: int


def code_choice(coder: np.ndarray, known: Signalling, choice: Choice) -> Choice:
    """Write or read how a block is predicted. The mode of `Use.ALONE` is not in the stream."""
    use, variant, context = Use.NONE, 0, known.mode
    if known.variants and code_bit(coder, known.extra, int(choice.use != Use.NONE)):
        if known.variants > 1:
            variant = code_bit(coder, known.variant, choice.variant)
        if code_bit(coder, known.alone, int(choice.use == Use.ALONE)):
            return Choice(Use.ALONE, variant)
        use, context = Use.AVERAGED, known.averaged_mode
    mode = _code_mode(coder, context, known.probable, known.mode_count, choice.mode)
    return Choice(use, variant, mode)


@compiled
def _code_mode(
    coder: np.ndarray, context: int, probable: np.ndarray, mode_count: int, mode: int
) -> int:
    """A standard mode: which of the probable ones, or its rank among the others (H.265 8.4.2)."""
    place, rank = len(probable), mode
    for index in range(len(probable)):
        rank -= probable[index] < mode
        if probable[index] == mode:
            place = index
    if len(probable) and code_bit(coder, context, as_int(place < len(probable))):
        index = 0
        while index < len(probable) - 1 and code_bit(
            coder, context + 1 + index, as_int(place > index)
        ):
            index += 1
        return probable[index]
    # Both standards leave a power of two of other modes.
    length = as_int(0)
    while 1 << length < mode_count - len(probable):
        length += 1
    mode = code_bits(coder, length, rank)
    for candidate in range(mode_count):
        for index in range(len(probable)):
            mode += probable[index] == candidate and candidate <= mode
    return mode


@compiled
def mode_costs(
    counter: np.ndarray, context: int, probable: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    """The cost of signalling each mode; `FORBIDDEN` for those that are not allowed."""
    costs = np.empty(len(allowed), np.float64)
    other = -1
    for mode in range(len(allowed)):
        is_probable = False
        for index in range(len(probable)):
            is_probable |= probable[index] == mode
        cost = other
        if is_probable or other < 0:  # All the other modes cost the same.
            before = spent(counter)
            _code_mode(counter, context, probable, len(allowed), mode)
            cost = spent(counter) - before
            other = other if is_probable else cost
        costs[mode] = cost if allowed[mode] else FORBIDDEN
    return costs
