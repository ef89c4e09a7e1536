"""Dense motion by coarse-to-fine patch matching, Gauss-Newton steps and edge-keeping smoothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fse_codec.concealment import matching
from fse_codec.concealment.grids import dilate
from fse_codec.concealment.images import grid_shape, halve
from fse_codec.concealment.patches import WINDOW, scratch
from fse_codec.concealment.scene import Floats, Mask
from fse_codec.concealment.settings import CELL

_LEVELS = 4
_SEARCH = 4  # Pixels each way at the coarsest level: 32 at the finest.


def pyramid(image: Floats) -> list[Floats]:
    levels = [image]
    for _ in range(_LEVELS - 1):
        levels.append(halve(levels[-1]))
    return levels


def valid_levels(received: Floats) -> list[Floats]:
    """A pyramid that is 1 only where no lost pixel has been averaged in."""
    return [np.floor(level + np.float32(0.01)) for level in pyramid(received)]


@dataclass(frozen=True)
class View:
    """A picture's pyramid, and its time relative to the picture that the motion belongs to."""

    levels: list[Floats]
    time: float


def active_levels(cells: Mask) -> list[Mask]:
    """The cells to work on at each level. A coarser level reaches a little further."""
    levels = [cells]
    for _ in range(_LEVELS - 1):
        fine = levels[-1]
        even = np.zeros((len(fine) + 1 & ~1, fine.shape[1] + 1 & ~1), bool)
        even[: len(fine), : fine.shape[1]] = fine
        even = even[::2] | even[1::2]
        levels.append(dilate(even[:, ::2] | even[:, 1::2], 1))
    return levels


def estimate(
    first: View, second: View, valid: list[Floats], active: list[Mask], refinements: int
) -> tuple[Floats, Floats]:
    """The velocity of the first view's cells, from where they are found in the second.

    Returns (rows, columns, 2) in pixels (y, x) per unit of time, and how well each cell is
    determined, from 0 to 1. `valid` is the pyramid of the pixels that count.
    """
    patches = scratch(matching.PATCHES)
    field = np.zeros((*grid_shape(valid[-1]), 2), np.float32)
    for level in reversed(range(len(valid))):
        rows, columns = active[level].shape
        is_coarsest = level == len(valid) - 1
        if not is_coarsest:
            field = 2 * field.repeat(2, axis=0)[:rows].repeat(2, axis=1)[:, :columns]
        images = first.levels[level], second.levels[level], valid[level]
        matching.select((*images, WINDOW), active[level], _SEARCH * is_coarsest, patches, field)
        equations = refine(images, active[level], field, refinements)
    strength = equations[..., 0] + equations[..., 2]
    certainty = strength / (strength + np.float32(matching.STIFFNESS))
    return field / np.float32(second.time - first.time), certainty


def refine(
    images: tuple[Floats, Floats, Floats], active: Mask, field: Floats, refinements: int
) -> Floats:
    """Improve `field` in place, between two images with the first's valid pixels.

    Returns the cells' last normal equations.
    """
    equations, patches = np.zeros((*active.shape, 5), np.float32), scratch(matching.PATCHES)
    for _ in range(refinements):
        matching.linearise((*images, WINDOW), active, patches, field, equations)
        matching.solve(equations, active, field)
    return equations


def carry(
    near: View, other: View, valid: list[Floats], active: list[Mask], refinements: int
) -> Floats:
    """The velocity between two references, moved along its own paths to the cells at time 0.

    Matching along those paths at once would favour any that lead through flat areas.
    """
    velocity = anchored = estimate(near, other, valid, active, refinements)[0]
    rows, columns = np.arange(len(anchored))[:, None], np.arange(anchored.shape[1])
    for _ in range(2):
        origin = velocity * np.float32(near.time / CELL) + np.float32(0.5)
        velocity = anchored[
            (rows + origin[..., 0]).astype(int).clip(0, len(anchored) - 1),
            (columns + origin[..., 1]).astype(int).clip(0, anchored.shape[1] - 1),
        ]
    return velocity


def mismatch(
    first: View, second: View, velocity: Floats, valid: Floats, cells: Mask, shift: int = 0
) -> Floats:
    """Per cell, the variance and the squared mean of the views' difference along a motion.

    `shift` moves the second view by that many more pixels, down and to the right.
    """
    out = np.zeros((*cells.shape, 2), np.float32)
    one, two = (velocity * np.float32(view.time) for view in (first, second))
    pair = first.levels[0], second.levels[0], valid, WINDOW
    matching.measure(pair, cells, scratch(matching.PATCHES), one, two + shift, out)
    return out
