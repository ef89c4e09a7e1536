"""Conceals the lost cells of a picture in place."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from fse_codec.concealment.blend import ESTIMATES, Hole
from fse_codec.concealment.evidence import FROM_NEAREST
from fse_codec.concealment.grids import resample, spread, stack
from fse_codec.concealment.hypotheses import Guesses, choose_references, guess
from fse_codec.concealment.images import shrink_to
from fse_codec.concealment.network import shares
from fse_codec.concealment.scene import Box, Floats, LaterMotion, Mask, Planes
from fse_codec.concealment.settings import CELL, Settings
from fse_codec.extrapolation.jit import run_large

_CONTEXT = 4  # Cells of the motion grid around a hole.
_APART = 6  # Rows of cells between two holes that are concealed separately.
_MARGIN = _APART // 2  # Cells around a hole whose motion is returned too.


def conceal(
    picture: Planes,
    lost: Mask,
    available: Sequence[Planes],
    settings: Settings,
    later: LaterMotion | None = None,
) -> Callable[[], Floats]:
    """Replace the `lost` 8x8 cells, from the rest of the picture and from other pictures.

    Returns what works out their motion, which few callers need: shape (2, rows, columns), in pixels
    (y, x) per unit of time.
    """
    settings = settings.for_size(picture.samples[0].size)
    references = choose_references(picture, available if settings.temporal else ())
    blends: list[tuple[Guesses, Floats, Box]] = []
    for region in regions(lost):
        holes = [Hole(picture, index, lost, region) for index in range(len(picture.samples))]
        if not references:
            for hole in holes:
                hole.write(hole.spatial(settings))
            continue
        guesses = analyse(picture, lost, references, region, settings, later)
        weights = np.zeros_like(guesses.down)
        weights[guesses.cells] = shares("blend", guesses.evidence, ESTIMATES)
        weights = spread(weights, guesses.cells)
        render = partial(_render, guesses, weights, settings)
        run_large(render, holes, region.height * region.width * CELL**2)
        blends.append((guesses, weights, region.grown(_MARGIN)))
    return partial(_motion, blends, lost.shape, picture.time)


def _render(guesses: Guesses, weights: Floats, settings: Settings, hole: Hole) -> None:
    hole.write(hole.blended(guesses, weights, settings))


def _motion(
    blends: list[tuple[Guesses, Floats, Box]], shape: tuple[int, ...], time: float
) -> Floats:
    motion = np.zeros((2, *shape), np.float32)
    for guesses, weights, around in blends:
        (rows, columns), inside = around.overlap(shape)
        motion[:, rows, columns] = _likeliest_motion(guesses, weights, around, time)[:, *inside]
    return motion


def analyse(
    picture: Planes,
    lost: Mask,
    references: list[Planes],
    region: Box,
    settings: Settings,
    later: LaterMotion | None,
) -> Guesses:
    shrink = shrink_to(picture.samples[0], settings.analysis_pixels)
    rows, columns = (-(-cells // shrink) * shrink * CELL for cells in (region.height, region.width))
    box = Box(region.top * CELL, region.left * CELL, rows, columns).grown(_CONTEXT * CELL * shrink)
    return guess(picture, lost, references, box, shrink, settings.refinements, later)


def regions(lost: Mask) -> Iterator[Box]:
    """Boxes of cells around the holes, so that the work grows with the damage."""
    rows = np.flatnonzero(lost.any(axis=1))
    for band in np.split(rows, np.flatnonzero(np.diff(rows) > _APART) + 1) if len(rows) else ():
        top, bottom = int(band[0]), int(band[-1]) + 1
        columns = np.flatnonzero(lost[top:bottom].any(axis=0))
        yield Box(top, int(columns[0]), bottom - top, int(columns[-1] - columns[0]) + 1)


def _likeliest_motion(guesses: Guesses, weights: Floats, region: Box, time: float) -> Floats:
    odds = weights[..., :FROM_NEAREST] + np.float32(1e-9)
    scale = guesses.shrink / (guesses.references[0].time - time) / odds.sum(axis=2)
    velocity = stack(
        *((d[..., :FROM_NEAREST] * odds).sum(axis=2) * scale for d in (guesses.down, guesses.right))
    )
    size = 1 / guesses.shrink
    origin = _CONTEXT - _MARGIN * size
    velocity = resample(velocity, (region.height, region.width), (size, size), (origin, origin))
    return velocity[..., :2].transpose(2, 0, 1)
