"""Calling a user's predictor so that it cannot see what a decoder does not have."""

import traceback
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from fse_codec.errors import InvalidInputError
from fse_codec.extrapolation.jit import compiled
from fse_codec.intra.blocks import BLOCK_SIZES, Blocks
from fse_codec.intra.references import Canvas, sample_type

_BAND = BLOCK_SIZES[-1]
_PROBED_BLOCKS = 32


class Predictor(Protocol):
    """A function like `predict_block`."""

    def __call__(self, image: np.ndarray, y: int, x: int, size: int, *, bit_depth: int) -> Any: ...


def name_of(function: Predictor) -> str:
    if isinstance(function, partial):
        return name_of(function.func)
    return getattr(function, "__name__", type(function).__name__)


def describe(error: BaseException) -> str:
    """An error from a user's code, with the last line that ran in the file where it was entered."""
    own = Path(__file__).parents[1]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).is_file()
        and own not in Path(frame.filename).parents
        and Path(frame.filename).parent.name != "importlib"
    ]
    text = f"{type(error).__name__}: {error}"
    if not frames:
        return text
    last = next(frame for frame in reversed(frames) if frame.filename == frames[0].filename)
    return f"{text} ({Path(last.filename).name}, line {last.lineno})"


def ignores_its_image(function: Predictor, plane: np.ndarray, size: int, bit_depth: int) -> bool:
    """Whether the predictions vary from block to block, yet stay the same for the negative."""
    corners = Blocks.covering(plane.shape, size).corners()
    corners = corners[:: -(-len(corners) // _PROBED_BLOCKS)]

    def predictions(picture: np.ndarray) -> np.ndarray:
        call, canvas = CausalCaller(function), Canvas.holding(picture, size, bit_depth)
        return np.array([call(canvas, y, x, size) for y, x in corners])

    usual, negative = predictions(plane), predictions((1 << bit_depth) - 1 - plane)
    return bool((usual != usual[0]).any()) and np.array_equal(usual, negative)


class CausalCaller:
    """Calls a function for the blocks of one picture, which have to come in coding order.

    The function's image holds the rows above the block and the pixels left of it, as
    `predict_block` expects. Where the quadtree has not reached the end of such a row, its last
    decoded pixel repeats. All other pixels are mid-grey.
    """

    def __init__(self, function: Predictor):
        self._function = function
        self._image: np.ndarray | None = None
        self._first_changing = 0

    def __call__(self, canvas: Canvas, y: int, x: int, size: int) -> np.ndarray:
        """The prediction as int32 (size, size), rounded and clipped."""
        grey = 1 << (canvas.bit_depth - 1)
        if self._image is None:
            self._image = np.full(canvas.order.shape, grey, sample_type(canvas.bit_depth))
        # The rows above the current band of largest blocks are final.
        band = y - y % _BAND
        rows = min(self._first_changing, band), min(band + _BAND, len(self._image))
        _show(canvas.pixels, canvas.order, (y, x, size), rows, grey, self._image)
        self._first_changing = band
        image = self._image.view()
        image.flags.writeable = False
        return self._checked(image, y, x, size, canvas.bit_depth)

    def _checked(self, image: np.ndarray, y: int, x: int, size: int, bit_depth: int) -> np.ndarray:
        def fault(what: str) -> InvalidInputError:
            call = f"{name_of(self._function)}(image, {y}, {x}, {size}, bit_depth={bit_depth})"
            return InvalidInputError(f"the predictor {call} {what}")

        try:
            result = self._function(image, y, x, size, bit_depth=bit_depth)
        except (Exception, SystemExit) as error:
            raise fault(f"raised {describe(error)}") from error
        if isinstance(result, np.ndarray) and np.iscomplexobj(result):
            raise fault("returned complex numbers, not their real part")
        try:
            block = np.asarray(result, float)
        except (TypeError, ValueError):
            raise fault(f"returned a {type(result).__name__}, not an array of numbers") from None
        if block.shape != (size, size):
            found = "None" if result is None else f"the shape {block.shape}"
            raise fault(f"returned {found}, not an array of shape {size, size}")
        if not np.isfinite(block).all():
            raise fault("returned values that are not finite")
        return np.rint(block).clip(0, (1 << bit_depth) - 1).astype(np.int32, order="C")


@compiled
def _show(
    pixels: np.ndarray,
    order: np.ndarray,
    block: tuple[int, int, int],
    rows: tuple[int, int],
    grey: int,
    image: np.ndarray,
) -> None:
    top, left, size = block
    width, now = image.shape[1], order[top, left]
    for y in range(rows[0], rows[1]):
        end = left if y < top + size else 0
        rest = grey
        if y < top:
            while end < width and order[y, end] < now:
                end += 1
            rest = pixels[y, end - 1]
        source, target = pixels[y, :end], image[y]
        for x in range(end):
            target[x] = source[x]
        target[end:] = rest
