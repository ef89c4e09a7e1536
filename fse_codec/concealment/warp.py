"""Overlapped block motion compensation with cubic interpolation."""

from __future__ import annotations

from fse_codec.concealment.images import cut
from fse_codec.concealment.patches import CORNER, SIDE, WINDOW
from fse_codec.concealment.scene import Box, Floats, Samples
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.jit import compiled, run_large
from fse_codec.extrapolation.lanes import load, splat, store

_SHARPNESS = -0.6  # Keys' parameter; a little sharper than Catmull-Rom, like the codecs' filters.
_MAX_REACH = 256  # Pixels.


def add_warped(
    out: Floats,
    box: Box,
    plane: Samples,
    depth: int,
    down: Floats,
    right: Floats,
    weights: Floats,
    lanes: range,
) -> None:
    """Add the weighted, displaced patches of `plane` to `out`, the padded image of `box`."""
    rise, run = _reach(down, right, weights, lanes.start, lanes.stop)
    if rise < 0:
        return
    reach = Box(box.top - rise, box.left - run, box.height + 2 * rise, box.width + 2 * run)
    image = cut(plane, depth, reach)

    def add(rows: tuple[int, int]) -> None:
        _add(image, rise, run, down, right, weights, lanes.start, lanes.stop, rows, WINDOW, out)

    # The patches of neighbouring rows overlap, so the row between the two halves comes last.
    middle = len(weights) // 2
    run_large(add, [(0, middle), (middle + 1, len(weights))], out.size)
    add((middle, middle + 1))


@compiled
def _reach(
    down: Floats, right: Floats, weights: Floats, first_lane: int, end_lane: int
) -> tuple[int, int]:
    """The longest displacements in use, in whole pixels; negative if none is."""
    rise = run = -1.0
    for row in range(weights.shape[0]):
        for column in range(weights.shape[1]):
            for lane in range(first_lane, end_lane):
                if weights[row, column, lane] > 0:
                    rise = max(rise, abs(down[row, column, lane]))
                    run = max(run, abs(right[row, column, lane]))
    return int(min(rise, _MAX_REACH)), int(min(run, _MAX_REACH))


@compiled
def taps(t: float) -> tuple[float, float, float, float]:
    first, last = _SHARPNESS * t * (1 - t) * (1 - t), _SHARPNESS * t * t * (1 - t)
    third = t * t * (3 - 2 * t) - first
    return first, 1 - first - third - last, third, last


@compiled
def _add(
    image: Floats,
    rise: int,
    run: int,
    down: Floats,
    right: Floats,
    weights: Floats,
    first_lane: int,
    end_lane: int,
    rows: tuple[int, int],
    window: Floats,
    out: Floats,
) -> None:
    for row in range(rows[0], rows[1]):
        for column in range(weights.shape[1]):
            top, left = CORNER + CELL * row, CORNER + CELL * column
            for lane in range(first_lane, end_lane):
                weight = weights[row, column, lane]
                if weight <= 0:
                    continue
                y = min(max(top + rise + down[row, column, lane], 1.0), image.shape[0] - SIDE - 3.0)
                x = min(
                    max(left + run + right[row, column, lane], 1.0), image.shape[1] - SIDE - 3.0
                )
                across, along, at = taps(x - int(x)), taps(y - int(y)), int(x) - 1
                older = old = last = splat(0)
                for line in range(SIDE + 3):
                    source, new = int(y) - 1 + line, splat(0)
                    for tap in range(4):
                        new = new + load(image, (source, at + tap)) * splat(across[tap])
                    if line >= 3:
                        value = older * splat(along[0]) + old * splat(along[1])
                        value = value + last * splat(along[2]) + new * splat(along[3])
                        value = value * load(window, (line - 3, 0)) * splat(weight)
                        store(
                            out, (top + line - 3, left), load(out, (top + line - 3, left)) + value
                        )
                    older, old, last = old, last, new
