"""The encoder's choice of partition and predictions, by rate and distortion."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from fse_codec.intra.coder.arithmetic import BIT, bit_cost
from fse_codec.intra.coder.levels import scans
from fse_codec.intra.coder.modes import Signalling, mode_costs
from fse_codec.intra.coder.site import Choice, Site, Use
from fse_codec.intra.coder.transform import error_per_bit
from fse_codec.intra.coder.tree import Tree
from fse_codec.intra.coder.trials import rough_errors, try_predictions
from fse_codec.intra.standards import Standard

# How many modes are coded in full after the rough ranking. The probable ones are as well.
_SHORTLIST = 8
# The same for the averages of the modes with each variant of the extra predictor.
_AVERAGED_SHORTLIST = 4
# A block that needs no levels, and whose cost is worth fewer bits than this, is not split.
_SETTLED_BITS = 60


class Leaf(NamedTuple):
    """A block that is not split. `cost` is its squared error plus the worth of its bits."""

    cost: float
    y: int
    x: int
    signalling: Signalling
    choice: Choice
    levels: np.ndarray
    pixels: np.ndarray


class Search:
    def __init__(self, tree: Tree, original: np.ndarray):
        """`original` has the shape of the tree's canvas."""
        self._tree, self._original = tree, original
        per_bit = error_per_bit(tree.header.qp, tree.header.bit_depth)
        self._error_per_cost = per_bit / BIT
        self._satd_per_cost = math.sqrt(per_bit) / BIT

    def partition(self, counter: np.ndarray, y: int, x: int, size: int) -> tuple[float, list[Leaf]]:
        """The best way to code a block: its cost, and its leaves, which are left in the tree."""
        tree = self._tree
        leaf = self._best_leaf(counter, y, x, size)
        whole = leaf.cost
        if size > tree.header.smallest:
            context = tree.split_context(y, x, size)
            whole += self._worth(counter, context, 0)
            if not self._is_settled(leaf):
                split, leaves = self._worth(counter, context, 1), []
                for corner in tree.quarters(y, x, size):
                    cost, more = self.partition(counter, *corner, size // 2)
                    split += cost
                    leaves += more
                    if split >= whole:
                        break
                else:
                    return split, leaves
        tree.place(y, x, leaf.choice, leaf.pixels)
        return whole, [leaf]

    def _is_settled(self, leaf: Leaf) -> bool:
        return leaf.cost < _SETTLED_BITS * BIT * self._error_per_cost and not leaf.levels.any()

    def _best_leaf(self, counter: np.ndarray, y: int, x: int, size: int) -> Leaf:
        site = self._tree.site(y, x, size)
        known = self._tree.signalling(site)
        original = self._original[y : y + size, x : x + size].copy()
        leaves = [self._standard_leaf(counter, site, known, original)]
        leaves += [
            self._extra_leaf(counter, site, known, original, v) for v in range(known.variants)
        ]
        return min(leaves, key=lambda leaf: leaf.cost)

    def _standard_leaf(
        self, counter: np.ndarray, site: Site, known: Signalling, original: np.ndarray
    ) -> Leaf:
        rates = mode_costs(counter, known, known.mode, _allowed(site))
        ranking = self._ranking(original, site.predictions, rates)
        modes = np.array(sorted({*ranking[:_SHORTLIST], *known.probable.tolist()}))
        costs, levels, pixels = self._try(counter, site, original, site.predictions[modes], modes)
        costs += self._error_per_cost * rates[modes]
        best = costs.argmin()
        cost = costs[best] + (self._worth(counter, known.extra, 0) if known.variants else 0)
        choice = Choice(mode=int(modes[best]))
        return Leaf(cost, site.y, site.x, known, choice, levels[best], pixels[best])

    def _extra_leaf(
        self, counter: np.ndarray, site: Site, known: Signalling, original: np.ndarray, variant: int
    ) -> Leaf:
        rates = mode_costs(counter, known, known.averaged_mode, _allowed(site))
        averages = site.averaged(variant)
        ranking = self._ranking(original, averages, rates)
        # The last candidate is the extra predictor alone.
        modes = np.array([*ranking[:_AVERAGED_SHORTLIST], site.nearest_mode(variant)])
        predictions, rates = averages[modes], rates[modes] + bit_cost(counter, known.alone, 0)
        predictions[-1], rates[-1] = site.alone(variant), bit_cost(counter, known.alone, 1)
        costs, levels, pixels = self._try(counter, site, original, predictions, modes)
        costs += self._error_per_cost * rates
        best = costs.argmin()
        cost = costs[best] + self._worth(counter, known.extra, 1)
        if known.variants > 1:
            cost += self._worth(counter, known.variant, variant)
        use = Use.ALONE if best == len(modes) - 1 else Use.AVERAGED
        choice = Choice(use, variant, int(modes[best]))
        return Leaf(cost, site.y, site.x, known, choice, levels[best], pixels[best])

    def _ranking(
        self, original: np.ndarray, predictions: np.ndarray, rates: np.ndarray
    ) -> list[int]:
        rough = rough_errors(original, predictions) + self._satd_per_cost * rates
        return rough.argsort(kind="stable").tolist()

    def _try(
        self,
        counter: np.ndarray,
        site: Site,
        original: np.ndarray,
        predictions: np.ndarray,
        modes: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        header, tools = self._tree.header, self._tree.tools[site.size]
        inside = min(header.height - site.y, site.size), min(header.width - site.x, site.size)
        return try_predictions(
            counter,
            original,
            inside,
            predictions,
            tools.size_class,
            scans(site.size),
            tools.scan_kinds[modes],
            tools.transform,
            self._error_per_cost,
        )

    def _worth(self, counter: np.ndarray, context: int, bit: int) -> float:
        return self._error_per_cost * bit_cost(counter, context, bit)


def _allowed(site: Site) -> np.ndarray:
    return _allowed_modes(site.standard, site.size, site.x > 0, site.y > 0)


@cache
def _allowed_modes(standard: Standard, size: int, has_left: bool, has_top: bool) -> np.ndarray:
    return np.array(standard.allowed_modes(size, has_left, has_top))
