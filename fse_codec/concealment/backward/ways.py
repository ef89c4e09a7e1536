"""The motion along which each estimate is fetched."""

from __future__ import annotations

import numpy as np

from fse_codec.concealment.backward import memory
from fse_codec.concealment.backward.estimates import ESTIMATES
from fse_codec.concealment.backward.node import Node, follow, measure, moved
from fse_codec.concealment.grids import dilate, smooth, spread, stack
from fse_codec.concealment.scene import Floats
from fse_codec.concealment.settings import CELL

_LONGEST_DETOUR, _ERRATIC = 7, 2.5  # Pixels.
_UNSTEADY = 0.4  # Share of a motion that is in doubt even if it is the same before and after.


class Ways:
    """From a picture to its neighbours, per cell.

    The motion that is `seen` between a damaged picture and a clean one also holds the damaged
    pixels' misplacement, and so would hide it. The motion before and after the two is free of that.
    """

    def __init__(self, node: Node, earlier: Node, later: Node) -> None:
        self._ahead, self._behind = later.time - node.time, earlier.time - node.time
        self.seen = self._before = self._onward = node.velocity(later)
        way = self.seen * self._ahead
        if earlier is not node:
            self._before = moved(earlier.velocity(node), self._behind)
        if later.onward is not None:
            self._onward = follow(stack(later.onward), way)[..., :2]
        self._steady = self._likeliest(node, earlier, later)
        jerk = np.linalg.norm(self._before - self._onward, axis=2) * self._ahead
        wide = smooth(stack(jerk), 3)[..., 0] ** 4
        self.erratic = wide / (wide + _ERRATIC**4)
        """From 0 to 1, how much the motion changes in the wider area."""
        speed = np.linalg.norm(self._steady, axis=2) * self._ahead
        self._jerk = smooth(stack(jerk + _UNSTEADY * speed), 2)[..., :1]

        self.carried = follow(later.memory, way)
        """The later picture's memory, on this one's cells."""
        self.washed_out = np.maximum(node.trace - self.carried[..., memory.TRACE], 0)
        """The share of each cell that is right again in the later picture."""
        holes = np.maximum(node.holes, self.carried[..., memory.HOLES])
        self.unsure = (2.5 * np.maximum(self.washed_out, holes) - 0.25).clip(0, 1)[..., None]
        """0 where the later picture is simply predicted from this one, and `seen` is right."""
        self.by_name = self._of_estimates(earlier.holes[..., None] * (earlier is not node))
        self.down, self.right = (
            stack(*(self.by_name[name][..., axis] for name in ESTIMATES)) for axis in (0, 1)
        )

    def features(self) -> dict[str, Floats]:
        seen, before, onward = self.seen, self._before, self._onward
        velocities = {
            "speed": seen,
            "seen-steady": seen - self._steady,
            "seen-before": seen - before,
            "seen-onward": seen - onward,
            "before-onward": before - onward,
            "roughness": seen - smooth(stack(seen), 1)[..., :2],
        }
        return {
            "washed_out": self.washed_out,
            "outside": _leaves_picture(seen * self._ahead),
            **{name: _length(velocity * self._ahead) for name, velocity in velocities.items()},
            "shift": _length(self.by_name["realigned"]),
        }

    def _likeliest(self, node: Node, earlier: Node, later: Node) -> Floats:
        """Steady motion, corrected by the sound cells nearby. Across a hole it is measured."""
        steady = (self._before + self._onward) / 2
        sound = ~dilate(node.cells, 1) & dilate(node.cells, 3)
        steady += spread(stack(self.seen - steady), sound)[..., :2]
        near = dilate(node.holes > 0, 1)
        if near.any() and earlier is not node:
            across = measure(earlier.mended_view, later.mended_view, near)
            steady[near] = moved(across, self._behind)[near]
        return steady

    def _of_estimates(self, earlier_holes: Floats) -> dict[str, Floats]:
        seen, before, onward, steady = self.seen, self._before, self._onward, self._steady
        ahead, behind, still = self._ahead, self._behind, np.zeros_like(seen)

        def forwards(velocity: Floats) -> Floats:
            return seen * ahead + self._plausible((velocity - seen) * ahead) * self.unsure

        def backwards(velocity: Floats) -> Floats:
            unsure = np.maximum(self.unsure, earlier_holes)
            return before * behind + self._plausible((velocity - before) * behind) * unsure

        median = np.clip(seen, np.minimum(before, onward), np.maximum(before, onward))
        misplacement = self._plausible((steady - seen) * ahead) * self.washed_out[..., None]
        return {
            "keep": still,
            "later_correction": seen * ahead,
            "later_seen": seen * ahead,
            "later_steady": forwards(steady),
            "later_halfway": forwards((seen + steady) / 2),
            "later_median": forwards(median),
            "later_onward": forwards(onward),
            "later_before": forwards(before),
            "later_still": forwards(still),
            "realigned": self.carried[..., memory.SHIFT] + misplacement,
            "earlier_correction": before * behind,
            "earlier_seen": before * behind,
            "earlier_steady": backwards(steady),
            "earlier_still": backwards(still),
        }

    def _plausible(self, detour: Floats) -> Floats:
        """Where the motion changes much, a long way from the measured one is likely to be wrong."""
        excess = np.minimum(detour[..., :1] ** 2 + detour[..., 1:] ** 2, (2 * self._jerk) ** 2)
        excess /= _LONGEST_DETOUR**2
        return detour / (1 + excess * excess)


def _length(way: Floats) -> Floats:
    return np.log1p(2 * (np.abs(way[..., 0]) + np.abs(way[..., 1])))


def _leaves_picture(way: Floats) -> Floats:
    """From 0 to 1, how much of each cell moves past the picture's edge."""
    rows, columns = way.shape[:2]
    y, x = np.arange(rows)[:, None] + way[..., 0] / CELL, np.arange(columns) + way[..., 1] / CELL
    return np.maximum(np.maximum(-y, y + 1 - rows), np.maximum(-x, x + 1 - columns)).clip(0, 1)
