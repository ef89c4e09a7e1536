"""Adds up the weighted estimates of one plane."""

from __future__ import annotations

import numpy as np

from fse_codec.concealment.backward.evidence import BLOCK
from fse_codec.concealment.grids import smooth
from fse_codec.concealment.images import PAD
from fse_codec.concealment.scene import Floats, Mask
from fse_codec.extrapolation.jit import compiled


def blend(estimates: Floats, weights: Floats, blocks: Mask, scale: tuple[float, float]) -> Floats:
    """The correction, with no border. It is worked out in the rows that `blocks` touches.

    Args:
        weights: From `weigh`.
        scale: The size of a pixel of the analysis in this plane's samples.
    """
    tall, wide = (max(int(BLOCK * side), 1) for side in scale)
    plain, of_means, of_wide = weights
    count, height, width = len(estimates), *(side - 2 * PAD for side in estimates.shape[1:])
    means = np.zeros_like(plain)
    _block_means(estimates, tall, wide, np.empty(width, np.float32), means)
    coarse = np.einsum("rcl,rcl->rc", of_means, means)
    coarse += np.einsum("rcl,rcl->rc", of_wide, smooth(means, 2))
    grids = np.concatenate([plain[..., :count].transpose(2, 0, 1), coarse[None]])
    out = np.zeros((height, width), np.float32)
    places = ((np.arange(width) + 0.5) / wide - 0.5).clip(0, grids.shape[2] - 1.001)
    left, share = places.astype(np.uintp), (places % 1).astype(np.float32)
    lines = np.empty((2, count + 1, width), np.float32)
    _add_weighted(estimates, grids, np.logical_or.reduce(blocks, 1), tall, left, share, lines, out)
    return out


@compiled
def _block_means(estimates: Floats, tall: int, wide: int, sums: Floats, out: Floats) -> None:
    rows = min(out.shape[0], -(-(estimates.shape[1] - 2 * PAD) // tall))
    columns = min(out.shape[1], len(sums) // wide)
    for row in range(rows):
        for index in range(len(estimates)):
            for x in range(len(sums)):
                sums[x] = 0
            for y in range(tall):
                line = estimates[index, PAD + tall * row + y, PAD:]
                for x in range(len(sums)):
                    sums[x] += line[x]
            for column in range(columns):
                total = np.float32(0)
                for x in range(wide):
                    total += sums[np.uintp(wide * column + x)]
                out[row, column, index] = total * np.float32(1 / (tall * wide))


@compiled
def _add_weighted(
    estimates: Floats,
    grids: Floats,
    wanted: Mask,
    tall: int,
    left: np.ndarray,
    share: Floats,
    lines: Floats,
    out: Floats,
) -> None:
    """The grids are interpolated bilinearly. The last one is no weight, but is added as it is."""
    count, rows, width = len(estimates), grids.shape[1], out.shape[1]
    widened = -1  # The last row of the grids that `lines` holds, with the one before it.
    for y in range(len(out)):
        if not wanted[min(y // tall, rows - 1)]:
            continue
        place = min(max((y + 0.5) / tall - 0.5, 0.0), rows - 1.001)
        above, down = int(place), np.float32(place - int(place))
        for row in range(max(above, widened + 1), above + 2):
            for index in range(count + 1):
                values, line = grids[index, row], lines[row % 2, index]
                for x in range(width):
                    near = values[left[x]]
                    line[x] = near + (values[left[x] + np.uintp(1)] - near) * share[x]
        widened, target = above + 1, out[y]
        for index in range(count):
            upper, lower = lines[above % 2, index], lines[1 - above % 2, index]
            line = estimates[index, PAD + y, PAD:]
            for x in range(width):
                target[x] += (upper[x] + (lower[x] - upper[x]) * down) * line[x]
        upper, lower = lines[above % 2, count], lines[1 - above % 2, count]
        for x in range(width):
            target[x] += upper[x] + (lower[x] - upper[x]) * down
