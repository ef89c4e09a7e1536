"""Float images with a border of `PAD` pixels, on a scale from 0 to 255."""

from __future__ import annotations

import numpy as np

from fse_codec.concealment.scene import Box, Floats, Mask, Samples
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import LANES, load, splat, store

PAD = 24
INNER = slice(PAD, -PAD), slice(PAD, -PAD)


def cut(plane: Samples, depth: int, box: Box, shrink: int = 1) -> Floats:
    """The pixels of `box`, averaged over squares of side `shrink`. The picture's edges repeat."""
    out = np.empty((box.height // shrink, box.width // shrink), np.float32)
    pitch = plane.strides[0] // plane.itemsize
    height, width = plane.shape
    length = (height - 1) * pitch + width
    flat = np.lib.stride_tricks.as_strided(plane, (length,), (plane.itemsize,), writeable=False)
    gain = np.float32(2.0 ** (8 - depth) / shrink**2)
    _cut(
        flat,
        pitch,
        height,
        width,
        box.top,
        box.left,
        shrink,
        gain,
        np.empty(box.width, np.float32),
        out,
    )
    return out


@compiled
def _cut(
    flat: Samples,
    pitch: int,
    height: int,
    width: int,
    top: int,
    left: int,
    shrink: int,
    gain: np.float32,
    line: Floats,
    out: Floats,
) -> None:
    begin, end = max(-left, 0), min(width - left, len(line))
    inside = line[begin:end]
    for y in range(out.shape[0]):
        for x in range(len(inside)):
            inside[x] = 0
        for step in range(shrink):
            row = flat[min(max(top + y * shrink + step, 0), height - 1) * pitch + left + begin :]
            for x in range(len(inside)):
                inside[x] += gain * row[x]
        for x in range(begin):
            line[x] = line[begin]
        for x in range(end, len(line)):
            line[x] = line[end - 1]
        size = len(line)
        while size > 2 * out.shape[1]:
            size //= 2
            for x in range(size):
                line[x] = line[2 * x] + line[2 * x + 1]
        target = out[y]
        if shrink > 1:
            for x in range(len(target)):
                target[x] = line[2 * x] + line[2 * x + 1]
        else:
            for x in range(len(target)):
                target[x] = line[x]


def shrink_to(plane: Samples, pixels: int) -> int:
    """The power of two by which a plane's sides must shrink for it to have at most `pixels`."""
    return next((side for side in (1, 2, 4) if plane.size <= pixels * side**2), CELL)


def pixel_masks(lost: Mask, box: Box, shrink: int) -> tuple[Floats, Floats]:
    """Images of the box that are 1 inside the picture, and 1 where pixels were received."""
    in_cells = Box(box.top // CELL, box.left // CELL, box.height // CELL, box.width // CELL)
    source, target = in_cells.overlap(lost.shape)
    masks = np.zeros((2, in_cells.height, in_cells.width), np.float32)
    masks[0][target], masks[1][target] = 1, ~lost[source]
    inside, received = masks.repeat(CELL // shrink, axis=2).repeat(CELL // shrink, axis=1)
    return inside, received


def grid_shape(image: Floats) -> tuple[int, int]:
    return (image.shape[0] - 2 * PAD) // CELL, (image.shape[1] - 2 * PAD) // CELL


def halve(image: Floats) -> Floats:
    """The next level of a pyramid."""
    rows, columns = ((cells + 1) // 2 * CELL + 2 * PAD for cells in grid_shape(image))
    out = np.empty((rows, columns), np.float32)
    _halve(image, out)
    return out


@compiled
def _halve(image: Floats, out: Floats) -> None:
    height, width = image.shape
    for y in range(out.shape[0]):
        source = min(max(2 * y - PAD, 0), height - 2)
        upper, lower, row = image[source], image[source + 1], out[y]
        inside = row[PAD // 2 : PAD // 2 + width // 2]
        for x in range(len(inside)):
            total = upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]
            inside[x] = np.float32(0.25) * total
        for x in range(PAD // 2):
            row[x] = inside[0]
        for x in range(PAD // 2 + len(inside), len(row)):
            row[x] = inside[len(inside) - 1]


def blur(image: Floats, spacings: tuple[int, ...]) -> Floats:
    """3x3 binomial filters in turn, with their taps that far apart. The border is left sharp."""
    for spacing in spacings:
        image, sharp = image.copy(), image
        _blur(sharp, spacing, image)
    return image


@compiled
def _blur(image: Floats, spacing: int, out: Floats) -> None:
    height, width = image.shape
    for y in range(spacing, height - spacing):
        for start in range(spacing, width - spacing, LANES):
            x, total = min(start, width - spacing - LANES), splat(0)
            for tap in range(-1, 2):
                row = y + tap * spacing
                middle = load(image, (row, x))
                sides = load(image, (row, x - spacing)) + load(image, (row, x + spacing))
                total = total + (middle + middle + sides) * splat(0.0625 if tap else 0.125)
            store(out, (y, x), total)


def cell_means(image: Floats) -> Floats:
    """The mean of each cell of an image that has no border."""
    out = np.empty((len(image) // CELL, image.shape[1] // CELL), np.float32)
    _cell_means(np.ascontiguousarray(image, np.float32), np.empty(image.shape[1], np.float32), out)
    return out


@compiled
def _cell_means(image: Floats, sums: Floats, out: Floats) -> None:
    for row in range(out.shape[0]):
        for x in range(len(sums)):
            sums[x] = 0
        for y in range(CELL * row, CELL * (row + 1)):
            line = image[y]
            for x in range(len(sums)):
                sums[x] += line[x]
        for column in range(out.shape[1]):
            cell, total = sums[CELL * column :], np.float32(0)
            for x in range(CELL):
                total += cell[x]
            out[row, column] = total / CELL**2


def enlarge(cells: np.ndarray, rows: int = CELL, columns: int = CELL) -> np.ndarray:
    return cells.repeat(columns, axis=1).repeat(rows, axis=0)


def interpolate(cells: np.ndarray) -> Floats:
    """One value per pixel from one per cell, bilinearly."""
    out = np.empty((CELL * len(cells), CELL * cells.shape[1]), np.float32)
    _interpolate_into(
        np.ascontiguousarray(cells, np.float32),
        np.empty((len(cells), out.shape[1]), np.float32),
        out,
    )
    return out


@compiled
def _interpolate_into(cells: Floats, wide: Floats, out: Floats) -> None:
    rows, columns = cells.shape
    for row in range(rows):
        for column in range(columns):
            own = cells[row, column]
            left = cells[row, max(column - 1, 0)] - own
            right = cells[row, min(column + 1, columns - 1)] - own
            line = wide[row, CELL * column :]
            for x in range(CELL):
                offset = np.float32((x + 0.5) / CELL - 0.5)
                line[x] = own + (right * offset if 2 * x >= CELL else -left * offset)
    for y in range(out.shape[0]):
        at = max((y + 0.5) / CELL - 0.5, 0.0)
        upper, lower, line = wide[int(at)], wide[min(int(at) + 1, rows - 1)], out[y]
        share = np.float32(at - int(at))
        for x in range(len(line)):
            line[x] = upper[x] + (lower[x] - upper[x]) * share
