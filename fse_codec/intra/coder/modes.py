"""The syntax of a block's prediction."""

from typing import NamedTuple

import numpy as np

from fse_codec.extrapolation.jit import compiled
from fse_codec.intra.coder.arithmetic import BYPASS, as_int, code_bit, spent
from fse_codec.intra.coder.contexts import PROBABLE_BITS
from fse_codec.intra.coder.site import Choice, Use

# Compiled code may assume that there is no infinity.
FORBIDDEN = 1e30


class Signalling(NamedTuple):
    """What one block can choose from, and the contexts of its bits.

    `probable` and `others` together hold each standard mode once. With an extra predictor
    (`variants` above 0), `others` starts with the modes that are most like its prediction.
    """

    variants: int
    probable: np.ndarray
    others: np.ndarray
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
    mode = _code_mode(coder, context, known.probable, known.others, known.variants > 0, choice.mode)
    return Choice(use, variant, mode)


def mode_costs(
    counter: np.ndarray, known: Signalling, context: int, allowed: np.ndarray
) -> np.ndarray:
    """The cost of signalling each mode; `FORBIDDEN` for those that are not allowed."""
    return _costs(counter, context, known.probable, known.others, known.variants > 0, allowed)


@compiled
def _costs(
    counter: np.ndarray,
    context: int,
    probable: np.ndarray,
    others: np.ndarray,
    is_ranked: bool,
    allowed: np.ndarray,
) -> np.ndarray:
    costs = np.empty(len(allowed), np.float64)
    for mode in range(len(allowed)):
        before = spent(counter)
        _code_mode(counter, context, probable, others, is_ranked, mode)
        costs[mode] = spent(counter) - before if allowed[mode] else FORBIDDEN
    return costs


@compiled
def _code_mode(
    coder: np.ndarray,
    context: int,
    probable: np.ndarray,
    others: np.ndarray,
    is_ranked: bool,
    mode: int,
) -> int:
    """A standard mode: which of the probable ones, or which of the others (H.265 8.4.2)."""
    place = _place(probable, mode)
    if len(probable) and code_bit(coder, context, as_int(place < len(probable))):
        index = 0
        while index < len(probable) - 1 and code_bit(
            coder, context + 1 + index, as_int(place > index)
        ):
            index += 1
        return probable[index]
    # Both standards leave a power of two of other modes, and take them to be equally likely. If
    # they are ranked, the first ones are likelier, so the leading zeros of a place have contexts.
    place, index, half = _place(others, mode), 0, len(others) // 2
    context += PROBABLE_BITS
    while half:
        learns = is_ranked and index == 0
        index += half * code_bit(coder, context if learns else BYPASS, as_int(place & half > 0))
        context, half = context + 1, half // 2
    return others[index]


@compiled
def _place(modes: np.ndarray, mode: int) -> int:
    """The mode's index, or the length if it is absent."""
    index = 0
    while index < len(modes) and modes[index] != mode:
        index += 1
    return index
