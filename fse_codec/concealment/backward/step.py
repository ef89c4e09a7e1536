"""Mends one picture from its two neighbours."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter

from fse_codec.concealment.backward import memory
from fse_codec.concealment.backward.estimates import (
    COUNT,
    KEEP,
    LATER_CORRECTION,
    LATER_SEEN,
    OVERSHOOT,
    REALIGNED,
    REPLACES,
    lane_gains,
    render,
    small_images,
    source_images,
)
from fse_codec.concealment.backward.evidence import NAMES, compare_estimates
from fse_codec.concealment.backward.history import History
from fse_codec.concealment.backward.node import Node
from fse_codec.concealment.backward.ways import Ways
from fse_codec.concealment.cuts import is_cut
from fse_codec.concealment.grids import dilate, smooth, spread, stack
from fse_codec.concealment.images import PAD, blur
from fse_codec.concealment.network import Evidence, outputs
from fse_codec.concealment.scene import Floats
from fse_codec.extrapolation.jit import run_large
from fse_codec.extrapolation.lanes import LANES

_PASSED_ON = 0.95, 0.99  # Of a correction's fine and coarse part, per step.
_SMALLEST_WEIGHT = 0.02
_ORDINARY_ERROR = 40  # Squared levels.
_EXPECTED_NAMES = ("change", "unrest", "unrest_offset", "rim_variance", "rim_offset", "has_rim")


class Step:
    """If there is no earlier neighbour, the picture itself stands in for it.

    Weights are shaped (2, rows, columns, 16): the estimates' shares in the fine part of the
    correction, and in the coarse part. A picture that `is_between` two anchors passes no errors on.
    """

    def __init__(
        self, node: Node, earlier: Node, later: Node, history: History, is_between: bool
    ) -> None:
        self.node, self.earlier, self.later, self._is_between = node, earlier, later, is_between
        self.crosses_cut = is_cut(node.link.planes, later.link.planes)
        self.ways = ways = Ways(node, earlier, later)
        small = small_images(node, earlier, later)
        self._measured = compare_estimates(small, dilate(node.cells, 2), ways.down, ways.right)
        holes, drift, age, self._change = (np.log1p(node.coarse(grid)) for grid in history)
        self._own = {
            "trace": node.trace,
            "holes": node.holes,
            "holes_before": holes,
            "drift_before": drift,
            "age": age,
            "earlier_trace": earlier.trace,
            "earlier_holes": earlier.holes,
            **ways.features(),
        }
        self.evidence = self._gather()
        self.usable = ways.unsure * (1 - self._hidden())[..., None]
        """How far another picture's pixels may come in."""

    def weigh(self) -> Floats:
        logits = outputs("backward", self.evidence).reshape(-1, 2, LANES)
        logits[..., COUNT:] = -1e9
        shares = np.exp(logits - logits.max(axis=2, keepdims=True))
        shares *= shares > _SMALLEST_WEIGHT
        return self.on_grid(shares / shares.sum(axis=2, keepdims=True))

    def on_grid(self, shares: Floats) -> Floats:
        """Weights from the shares of the damaged cells.

        Another picture's pixels come in only where they bring news. Taken over at every step, they
        would blur.
        """
        weights = np.zeros((2, *self.node.shape, LANES), np.float32)
        weights[..., KEEP] = 1
        weights[:, self.node.cells] = shares.swapaxes(0, 1)
        withheld = weights * REPLACES * (1 - self.usable)
        weights -= withheld
        weights[..., KEEP] += withheld.sum(axis=3)
        return weights

    def apply(self, weights: Floats) -> list[Floats]:
        """The correction to show, per plane. The node keeps the one to pass on.

        Weights hedge. Passed on, their hedging would compound and soon leave nothing, so where a
        picture is simply predicted from the one before, nearly all of the correction travels on.
        """
        node = self.node
        versions = [weights]
        if not self._is_between and not self.later.link.is_clean:
            whole = np.zeros((2, 1, 1, LANES), np.float32)
            whole[:, 0, 0, LATER_CORRECTION] = np.divide(_PASSED_ON, OVERSHOOT)
            whole[..., KEEP] = 1 - whole[..., LATER_CORRECTION]
            sure = (1 - self.ways.unsure) * node.cells[..., None]
            versions.append(weights + (whole - weights) * sure)
        indices = range(len(node.decoded))
        planes = run_large(lambda index: self._corrections(index, versions), indices, node.pixels)
        node.pass_on([plane[-1] for plane in planes])
        self._remember(versions[-1])
        node.onward = self.ways.seen
        return [plane[0] for plane in planes]

    def coarse_part(self, image: Floats) -> Floats:
        return blur(image, (self.node.shrink, 2 * self.node.shrink))

    def _hidden(self) -> Floats:
        """From 0 to 1, whether the later picture is likely to show something else in a cell.

        In erratic motion, a difference far beyond what the holes could have caused is an occlusion.
        """
        change = maximum_filter(smooth(stack(np.expm1(self._change)), 1)[..., 0], 7)
        difference = np.expm1(self._measured[:2, ..., LATER_SEEN]).sum(axis=0)
        excess = (difference / (2 * change + _ORDINARY_ERROR)) ** 2
        return self.ways.erratic * excess / (1 + excess)

    def _gather(self) -> Evidence:
        node, earlier, later, cells = self.node, self.earlier, self.later, self.node.cells
        carried = self.ways.carried.copy()
        carried[..., memory.COUNTS] = np.log1p(carried[..., memory.COUNTS])
        carried[..., memory.SHIFT] = 0  # Its direction says nothing.
        grids = {
            **{name: (NAMES[name], grid) for name, grid in zip(NAMES, self._measured, strict=True)},
            "own": (tuple(self._own), stack(*self._own.values())),
            "expected": (_EXPECTED_NAMES, self._expected()),
            "later": (memory.NAMES, carried),
        }
        situation = {
            "later_is_clean": later.link.is_clean,
            "earlier_is_clean": earlier.link.is_clean,
            "has_earlier": earlier is not node,
            "earlier_is_mended": earlier.corrections is not None,
            "later_is_mended": later.corrections is not None,
            "ahead": np.log(later.time - node.time),
            "behind": np.log1p(node.time - earlier.time),
            "intra": node.link.intra,
            "later_intra": later.link.intra,
            "drifts": node.link.drifts,
            "later_drifts": later.link.drifts,
            "made_up": node.link.planes.made_up,
            "later_made_up": later.link.planes.made_up,
            "damaged_share": cells.mean(),
        }
        count, local, overall = int(cells.sum()), [], []
        for group, (names, grid) in grids.items():
            local.append(Evidence.of(group, names, values := grid[cells]))
            local.append(Evidence.of(f"{group}_around", names, smooth(grid, 2)[cells]))
            if group != "later":
                means = dict(zip(names, values.mean(axis=0), strict=False))
                overall.append(Evidence.shared(f"{group}_overall", means, count))
        return Evidence.join(*local, *overall, Evidence.shared("situation", situation, count))

    def _expected(self) -> Floats:
        """Hints at how large the error is, and at how far the later picture would differ anyway."""
        node, unrest = self.node, self.later.unrest
        rim = dilate(node.cells, 2) & ~dilate(node.cells, 1)
        at_rim = spread(stack(*self._measured[:2, ..., LATER_SEEN], rim), rim)[..., :3]
        return stack(self._change, np.zeros((*node.shape, 2)) if unrest is None else unrest, at_rim)

    def render(self, index: int, weights: list[Floats]) -> Floats:
        """One plane's plain correction for each grid of weights."""
        node = self.node
        tall, wide = node.link.planes.subsampling(index)
        down = node.on_plane(self.ways.down, index) * np.float32(node.shrink / tall)
        right = node.on_plane(self.ways.right, index) * np.float32(node.shrink / wide)
        gains = lane_gains(self.earlier, self.later)
        grids = np.stack([node.on_plane(grid * gains, index) for grid in weights])
        return render(source_images(node, self.earlier, self.later, index), down, right, grids)

    def _corrections(self, index: int, versions: list[Floats]) -> list[Floats]:
        if index:  # Colour has little fine detail.
            images = list(self.render(index, [coarse for _, coarse in versions]))
        else:
            parts = self.render(0, [grid for weights in versions for grid in weights])
            pairs = zip(parts[::2], parts[1::2], strict=True)
            images = run_large(self._join, pairs, self.node.pixels)
        for image in images:
            _repeat_edges(image)
        return images

    def _join(self, parts: tuple[Floats, Floats]) -> Floats:
        """The fine detail of the first image and the coarse part of the second, in their memory."""
        fine, coarse = parts
        coarse -= fine
        fine += self.coarse_part(coarse)
        return fine

    def _remember(self, weights: Floats) -> None:
        node, old, fresh = self.node, self.ways.carried, self.ways.washed_out
        new, fetched = node.memory, slice(LATER_SEEN, REALIGNED + 1)
        shares = weights.mean(axis=0)[..., fetched]
        for axis, ways in enumerate((self.ways.down, self.ways.right)):
            detours = ways[..., fetched] - ways[..., LATER_SEEN, None]
            detours[..., -1] = ways[..., REALIGNED] - old[..., axis]
            new[..., axis] = old[..., axis] + np.einsum("rcl,rcl->rc", shares, detours)
        passed = weights[..., LATER_CORRECTION] * (1 if self.later.link.is_clean else OVERSHOOT)
        fine, coarse = np.minimum(weights[..., fetched].sum(axis=3) + passed, 1)
        new[..., memory.TRUST] = coarse * np.maximum(old[..., memory.TRUST], fresh)
        new[..., memory.FINE_TRUST] = fine * np.maximum(old[..., memory.FINE_TRUST], fresh)
        new[..., memory.FADED] = 1 - coarse

        stale = old * (1 - fresh[..., None])
        first = np.dstack([self._measured[0, ..., LATER_SEEN], self._own["seen-steady"]])
        new[..., memory.FIRST] = stale[..., memory.FIRST] + first * fresh[..., None]
        new[..., memory.COUNTS] = stale[..., memory.COUNTS]
        new[..., memory.DRIFT_AFTER if node.link.drifts else memory.HOLES_AFTER] += node.holes
        new[..., memory.MISMATCH] += self._measured[2, ..., 0]
        new[..., memory.STEPS] += 1
        new[..., memory.CHANGE_AFTER] = np.maximum(stale[..., memory.CHANGE_AFTER], self._change)


def _repeat_edges(image: Floats) -> None:
    """Fill an image's border from the pixels inside it."""
    image[:PAD], image[-PAD:] = image[PAD], image[-PAD - 1]
    image[:, :PAD], image[:, -PAD:] = image[:, PAD, None], image[:, -PAD - 1, None]
