"""Several guesses at the motion inside a hole, and the evidence for each.

A guess is a reference picture and a displacement per cell. Guesses are the lanes of a grid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fse_codec.concealment.cuts import is_cut
from fse_codec.concealment.evidence import FROM_NEAREST, GUESSES, compare_guesses, rim_distances
from fse_codec.concealment.grids import dilate, nearest_rows, resample, smooth, spread, stack
from fse_codec.concealment.images import INNER, PAD, cell_means, cut, pixel_masks
from fse_codec.concealment.motion import View, active_levels, carry, estimate, pyramid, valid_levels
from fse_codec.concealment.network import Evidence
from fse_codec.concealment.scene import Box, Floats, LaterMotion, Mask, Planes
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.jit import run_large
from fse_codec.extrapolation.lanes import LANES

_SPEED_NAMES = (
    "main", "recent", "rim-recent_at_rim", "recent-recent_at_rim", "recent-longer",
    "rim-second_rim", "next-recent", "rim-next_at_rim", "next", "recent_miss", "next_miss",
    "rim_variety", "next_noise",
)  # fmt: skip


@dataclass(frozen=True)
class Guesses:
    """On a grid over `box`, whose cells cover `shrink` times `CELL` pixels."""

    box: Box
    shrink: int
    references: tuple[Planes, Planes]
    down: Floats
    right: Floats
    """Displacements in the grid's pixels, by lane."""
    cells: Mask
    """The hole and its rim."""
    evidence: Evidence
    """One row of features for each of `cells`."""


def choose_references(target: Planes, available: Sequence[Planes]) -> list[Planes]:
    """The nearest picture; the nearest on the other side, or else the next one; and a third."""
    time = target.time
    by_time = {p.time: p for p in available if p.time != time and p.matches(target)}
    ordered = sorted(by_time.values(), key=lambda picture: (abs(picture.time - time), picture.time))
    for index, picture in enumerate(ordered):
        if (picture.time > time) != (ordered[0].time > time):
            ordered.insert(1, ordered.pop(index))
            break
    return _in_one_scene(ordered[:3], time)


def _in_one_scene(ordered: list[Planes], time: float) -> list[Planes]:
    """Without the pictures that lie behind a scene cut, seen from the nearest on their side."""
    kept: list[Planes] = []
    for picture in ordered:
        nearest = next((p for p in kept if (p.time > time) == (picture.time > time)), None)
        if nearest is None or not is_cut(nearest, picture):
            kept.append(picture)
    return kept


def guess(
    picture: Planes,
    lost: Mask,
    references: list[Planes],
    box: Box,
    shrink: int,
    refinements: int,
    later: LaterMotion | None,
) -> Guesses:
    """`lost` has one entry per 8x8 cell of the whole picture."""
    padded = box.grown(PAD * shrink)

    def view(source: Planes) -> View:
        image = cut(source.samples[0], source.depth, padded, shrink)
        return View(pyramid(image), source.time - picture.time)

    inside, received = pixel_masks(lost, padded, shrink)
    coverage = cell_means(received[INNER])
    hole = coverage < cell_means(inside[INNER])
    cells, known = dilate(hole, 1), coverage > 0.6
    rim, active = cells & known, active_levels(dilate(cells, 1))
    area = box.height * box.width // 2  # Much of a box is only the margin of its hole.
    views = run_large(view, references, area)
    near, other = views[0], views[:2][-1]

    # Motion that the references show between themselves, and that the next picture codes.
    still, inside_levels = np.zeros((*hole.shape, 2), np.float32), pyramid(inside)
    wider = active_levels(dilate(cells, 2))
    carried = run_large(
        lambda v: carry(near, v, inside_levels, wider, refinements), views[1:], area
    )
    recent, longer = (carried[0], carried[-1]) if carried else (still, still)
    ahead, coded = _on_grid(later, box, shrink) if later else (recent, still)

    # Motion that the received pixels around the hole show.
    current, to_near, to_other, trust = near, recent, recent, still[..., 0]
    if rim.any():
        current, valid = view(picture), valid_levels(received)
        found = run_large(
            lambda v: estimate(current, v, valid, active, refinements), views[:2], area
        )
        (to_near, trust), to_other = found[0], found[-1][0]
    misses = [np.sum((to_near - v) ** 2, axis=2) for v in (recent, ahead, still)]
    filled = spread(
        stack(to_near, to_other, recent, longer, ahead, *misses, trust), np.sqrt(trust) * rim
    )
    matched, matched_other, recent_rim, longer_rim, ahead_rim = (
        filled[..., i : i + 2] for i in range(0, 10, 2)
    )

    # The first guess is the main one: the recent motion, corrected by what the rim shows.
    main, main_ahead = matched + recent - recent_rim, matched + ahead - ahead_rim
    above, below = (_from_rows(matched, rows) for rows in nearest_rows(rim))
    velocities = [
        main,
        matched,
        (main + (main_ahead if later else matched)) / 2,
        main_ahead if later else matched + longer - longer_rim,
        ahead,
        still,
        np.where(np.isnan(above), main / 2, above),
        np.where(np.isnan(below), (main + longer) / 2, below),
        (main + main_ahead + 2 * (matched if rim.any() else still)) / 4
        if later
        else (main + matched) / 4,
        matched_other + (recent - recent_rim + ahead - ahead_rim) / 2,
        matched_other,
        still,
    ]
    times = np.zeros(LANES, np.float32)
    times[:FROM_NEAREST], times[FROM_NEAREST:GUESSES] = near.time, other.time
    down, right = (stack(*(v[..., axis] for v in velocities)) * times for axis in (0, 1))

    differences = (
        main, recent, matched - recent_rim, recent - recent_rim, recent - longer,
        matched - matched_other, ahead - recent, matched - ahead_rim, ahead,
    )  # fmt: skip
    variety = filled[..., 12] - np.sum(matched**2, axis=2)
    speeds = stack(
        *(np.abs(v[..., 0]) + np.abs(v[..., 1]) for v in differences),
        filled[..., 10:12] ** 0.5,
        variety.clip(0) ** 0.5,
        coded[..., 1],
    )
    situation = {
        "both_sides": other.time * near.time < 0,
        "second_distance": np.log(abs(other.time / near.time)),
        "two_references": len(carried) > 0,
        "three_references": len(carried) > 1,
        "has_rim": bool(rim.any()),
        "has_next": later is not None,
        "next_is_earlier": later is not None and later.time < 0,
    }
    speeds = np.log1p(np.float32(2 * abs(near.time)) * speeds)
    evidence = Evidence.join(
        compare_guesses(current, near, other, received, cells, rim, down, right),
        Evidence.of("speed", _SPEED_NAMES, speeds[cells]),
        Evidence.of("speed_around", _SPEED_NAMES, smooth(speeds, 2)[cells]),
        Evidence.of("to_rim", ("up", "down", "sideways"), rim_distances(rim, known)[cells]),
        Evidence.of("rim", ("trust",), filled[cells][:, 13:]),
        Evidence.of("next", ("coded",), coded[cells]),
        Evidence.shared("situation", situation, int(cells.sum())),
    )
    return Guesses(box, shrink, (references[0], references[:2][-1]), down, right, cells, evidence)


def _from_rows(velocity: Floats, rows: np.ndarray) -> Floats:
    """Each cell's column of `velocity`, read in the given row; NaN where that lies outside."""
    found = velocity[rows.clip(0, len(rows) - 1), np.arange(rows.shape[1])]
    found[(rows < 0) | (rows >= len(rows))] = np.nan
    return found


def _on_grid(later: LaterMotion, box: Box, shrink: int) -> tuple[Floats, Floats]:
    """The later velocity in the grid's pixels; and how much of it was coded, and how noisily."""
    block, size = 2 * CELL, shrink / 2
    velocity = spread(stack(later.velocity / shrink), later.known)[..., :2]
    # Only the rows that the grid touches, and one more for their neighbourhoods.
    top = max(box.top // block - 3, 0)
    band = slice(top, (box.top + box.height) // block + 3)
    velocity, known = velocity[band], later.known[band]
    edged = np.pad(velocity, ((1, 1), (1, 1), (0, 0)), "edge")
    rows, columns = known.shape
    around = np.stack([edged[y : y + rows, x : x + columns] for y in range(3) for x in range(3)])
    typical = np.partition(around, 4, axis=0)[4]  # Encoders pick odd vectors in flat areas.
    layers = stack(typical, known, np.abs(velocity - typical).sum(axis=2))
    shape = box.height // CELL // shrink, box.width // CELL // shrink
    grid = resample(layers, shape, (size, size), (box.top / block - top, box.left / block))
    return grid[..., :2], grid[..., 2:4]
