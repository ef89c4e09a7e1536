"""Builds the pixels of a hole in one plane: blended guesses, corrected and completed by FOFSE."""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np

from fse_codec.concealment.evidence import FROM_NEAREST, GUESSES
from fse_codec.concealment.grids import dilate, resample, spread, stack
from fse_codec.concealment.hypotheses import Guesses
from fse_codec.concealment.images import INNER, PAD, blur, cell_means, cut, enlarge, interpolate
from fse_codec.concealment.scene import Box, Floats, Mask, Planes
from fse_codec.concealment.settings import CELL, Settings
from fse_codec.concealment.warp import add_warped
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.plane import fill

SOFT, SOFTER, SPATIAL, ESTIMATES = range(GUESSES, GUESSES + 4)
"""The lanes after the guesses: two blurs of their blend, and spatial FOFSE."""

_RIM = 2  # Cells of received pixels that support an extrapolation.
_OFFSET_GAIN = 0.9  # Share of the rim's mean error that is carried across the hole.
_OUTLIER = 16  # Levels. A cell's mean error spreads up to about this far from the rim's median.
_RESIDUAL_GAIN, _RESIDUAL_FLOOR = 1.1, 0.3  # Together: 0.8 at the rim, and 0.2 a cell further in.
_SPATIAL_REACH = 3  # Cells. Deeper in a hole, a smooth surface is as good as FOFSE.


class Hole:
    """The lost pixels of one plane within some rows and columns of luma cells."""

    def __init__(self, picture: Planes, index: int, lost: Mask, region: Box) -> None:
        self._picture, self._index = picture, index
        self._subsampling = tall, wide = picture.subsampling(index)
        top, left = (region.top // tall - _RIM) * CELL, (region.left // wide - _RIM) * CELL
        bottom = (-(-(region.top + region.height) // tall) + _RIM) * CELL
        right = (-(-(region.left + region.width) // wide) + _RIM) * CELL
        self.box = Box(top, left, bottom - top, right - left)
        rows, columns = self.box.height // CELL, self.box.width // CELL
        in_luma = Box(top * tall // CELL, left * wide // CELL, rows * tall, columns * wide)
        source, target = in_luma.overlap(lost.shape)
        states = np.zeros((2, in_luma.height, in_luma.width), bool)
        states[0][target], states[1][target] = lost[source], ~lost[source]
        self.lost = enlarge(states[0], CELL // tall, CELL // wide)
        self._received = enlarge(states[1], CELL // tall, CELL // wide)
        parts = [states[:, y::tall, x::wide] for y in range(tall) for x in range(wide)]
        self.cells = reduce(np.logical_or, parts)[0]
        self._known = reduce(np.logical_and, parts)[1]
        self.pixels = cut(picture.samples[index], picture.depth, self.box)

    def write(self, estimate: Floats) -> None:
        plane, depth = self._picture.samples[self._index], self._picture.depth
        source, target = self.box.overlap(plane.shape)
        values = estimate[target] * np.float32(2.0 ** (depth - 8))
        values += np.float32(0.5)
        np.clip(values, 0, (1 << depth) - 1, out=values)
        np.copyto(plane[source], values, "unsafe", self.lost[target])

    def spatial(self, settings: Settings, cells: Mask | None = None) -> Floats:
        """The estimate from this picture alone. FOFSE runs only on `cells`."""
        if not self._known.any():
            return np.full(self.lost.shape, 128, np.float32)
        smooth = interpolate(spread(stack(cell_means(self.pixels)), self._known)[..., 0])
        near = self.cells & (self._nearness > 0)
        if cells is not None:
            near &= dilate(cells, 1)
        if not settings.extrapolates or not near.any():
            return smooth
        wanted = self.lost & enlarge(near)
        detail = fill(self.pixels - smooth, ~self._received, settings.spatial, wanted=wanted)
        return smooth + detail * interpolate(self._nearness)

    def blended(self, guesses: Guesses, weights: Floats, settings: Settings) -> Floats:
        weights = self._on_cells(guesses, weights)
        estimate = self.temporal(guesses, weights, settings.smallest_weight)
        if (
            settings.extrapolates
            and self._known.any()
            and (self._index == 0 or settings.refines_chroma)
        ):
            estimate += self._residual(estimate, settings)
        share = np.maximum(weights[..., SPATIAL] - settings.smallest_weight, 0) * dilate(
            self.cells, 1
        )
        if share.any():
            share /= 1 - settings.smallest_weight
            spatial = self.spatial(settings, share > 3 * settings.smallest_weight)
            estimate += (spatial - estimate) * interpolate(share)
        return estimate

    def temporal(self, guesses: Guesses, weights: Floats, smallest: float) -> Floats:
        """The blend of the guesses and its blurs, with the brightness of the rim."""
        kept = np.zeros_like(weights)
        _keep_strongest(weights, dilate(self.cells, _RIM), 3 * smallest, kept)
        down, right = (
            self._on_cells(guesses, shifts) * np.float32(guesses.shrink / factor)
            for shifts, factor in zip((guesses.down, guesses.right), self._subsampling, strict=True)
        )
        padded = self.box.grown(PAD)
        image = np.zeros((padded.height, padded.width), np.float32)
        lanes = range(FROM_NEAREST), range(FROM_NEAREST, GUESSES)
        for reference, own in zip(guesses.references, lanes, strict=True):
            add_warped(
                image,
                padded,
                reference.samples[self._index],
                reference.depth,
                down,
                right,
                kept,
                own,
            )
        estimate = np.ascontiguousarray(image[INNER])
        offset = self._offset(estimate)
        if self._index == 0:
            sharp = blurred = estimate
            for lane, spacings in ((SOFT, (1, 1)), (SOFTER, (2, 4))):
                share = weights[..., lane] / np.maximum(1 - weights[..., SPATIAL], 1e-3)
                if (
                    weights[..., lane : SOFTER + 1].max(initial=0, where=self.cells[..., None])
                    > smallest
                ):
                    blurred = blur(blurred, spacings)
                    estimate = estimate + (blurred - sharp) * interpolate(share) * self.lost
        estimate += offset
        return estimate

    def _offset(self, estimate: Floats) -> Floats | float:
        """The rim's mean error, carried across the hole."""
        rim = self._known & dilate(self.cells, 1)
        if not rim.any():
            return 0
        errors = cell_means(self.pixels) - cell_means(estimate)
        # A flash lifts the whole rim. A local outlier is a misplaced edge, and would leave a stain.
        typical = np.median(errors[rim])
        usual = typical + _OUTLIER * np.tanh((errors - typical) / _OUTLIER)
        both = spread(stack(usual, errors - usual), rim)
        return interpolate(_OFFSET_GAIN * (both[..., 0] + both[..., 1] * self._nearness))

    @cached_property
    def _nearness(self) -> Floats:
        """Per cell: 1 beside received pixels, falling to 0 deeper in the hole."""
        steps = (dilate(self._known, n + 1).astype(np.float32) for n in range(_SPATIAL_REACH))
        return reduce(np.add, steps) / np.float32(_SPATIAL_REACH)

    def _residual(self, estimate: Floats, settings: Settings) -> Floats:
        """The estimate's error on the rim, continued a few pixels into the hole by FOFSE."""
        reached = dilate(self._known, 1)
        wanted = self.lost & enlarge(reached)
        error = fill(self.pixels - estimate, ~self._received, settings.residual, wanted=wanted)
        # Interpolation falls from one half at the rim to nothing four pixels into the hole.
        return error * interpolate(self._known * _RESIDUAL_GAIN + reached * _RESIDUAL_FLOOR)

    def _on_cells(self, guesses: Guesses, grid: Floats) -> Floats:
        tall, wide = self._subsampling
        size = CELL * guesses.shrink
        origin = (
            (self.box.top * tall - guesses.box.top) / size,
            (self.box.left * wide - guesses.box.left) / size,
        )
        return resample(
            grid, self.cells.shape, (tall / guesses.shrink, wide / guesses.shrink), origin
        )


@compiled
def _keep_strongest(weights: Floats, cells: Mask, least: float, kept: Floats) -> None:
    """The guesses' shares that reach `least` times the largest, scaled to add up to 1."""
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            if not cells[row, column]:
                continue
            shares, out, largest, total = weights[row, column], kept[row, column], 0.0, 0.0
            for lane in range(GUESSES):
                largest = max(largest, shares[lane])
            for lane in range(GUESSES):
                out[lane] = shares[lane] + 1e-9 if shares[lane] >= least * largest else 0
                total += out[lane]
            for lane in range(GUESSES):
                out[lane] /= total
