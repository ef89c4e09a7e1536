"""Decoded pixels that there is cause to doubt, and the measurements that speak for or against them.

The causes are "garbage", decoded from a slice's corrupt bytes, and "drift", decoded from right
bytes with motion vectors that were predicted from a lost picture.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from fse_codec.concealment.grids import dilate, resample, smooth, stack
from fse_codec.concealment.images import INNER, PAD, cell_means, cut, pixel_masks, shrink_to
from fse_codec.concealment.motion import (
    View,
    active_levels,
    carry,
    estimate,
    mismatch,
    pyramid,
    valid_levels,
)
from fse_codec.concealment.network import Evidence
from fse_codec.concealment.scene import Box, Floats, Mask, Planes
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.jit import compiled

_LOCAL_NAMES = (
    "seen_mismatch", "carried_mismatch", "carried_offset", "second_mismatch", "steadiness",
    "detail", "seen-carried", "carried_speed", "seen_roughness", "carried_roughness",
    "seen_oddness", "edge_step", "middle_step", "seam", "colour_change", "unused",
)  # fmt: skip
_PAIRS = [f"{one}-{two}" for one, two in combinations(range(4), 2)]
_GRID_NAMES = {
    "decoded": _LOCAL_NAMES,
    **{f"reading{number}": _LOCAL_NAMES for number in (1, 2, 3)},
    "apart": (*_PAIRS, *(f"{pair}_at_all" for pair in _PAIRS), *["unused"] * 4),
}
_RUN_NAMES = (
    *(f"{name}_{side}" for side in ("before", "after") for name in _LOCAL_NAMES),
    "position",
    "remaining",
)


@dataclass(frozen=True)
class Doubt:
    cause: Literal["garbage", "drift"]
    runs: list[range]
    """Stretches of `addresses` that are decoded one after another."""
    addresses: np.ndarray
    """Per 8x8 cell, the scan address of its coding unit."""
    age: int = 0
    """Pictures decoded since the damage."""
    readings: tuple[Planes, ...] = ()
    """Nothing, or three decodings of the same bytes with other predicted vectors."""

    @property
    def judgement(self) -> str:
        """The name of the fitted network that weighs this doubt."""
        return "readings" if self.readings else self.cause

    def cells(self) -> Mask:
        return np.logical_or.reduce(
            [(self.addresses >= run.start) & (self.addresses < run.stop) for run in self.runs]
        )


def gather_evidence(
    picture: Planes, lost: Mask, doubt: Doubt, references: list[Planes], pixels: int
) -> tuple[Mask, Evidence, int]:
    """The doubted cells of a grid that is `shrink` times coarser, their features, and `shrink`."""
    shrink = shrink_to(picture.samples[0], pixels)
    rows, columns = (-(-side // shrink) for side in lost.shape)
    box = Box(0, 0, rows * CELL * shrink, columns * CELL * shrink)

    def coarse(fine: np.ndarray) -> np.ndarray:
        padded = np.pad(fine, [(0, -side % shrink) for side in fine.shape], "edge")
        return padded.reshape(rows, shrink, columns, shrink).mean(axis=(1, 3))

    padded, versions = box.grown(PAD * shrink), (picture, *doubt.readings)
    near, other, *views = (
        View(pyramid(cut(p.samples[0], p.depth, padded, shrink)), p.time - picture.time)
        for p in (references[0], references[:2][-1], *versions)
    )
    cells = coarse(doubt.cells() & ~lost) > 0
    around = dilate(cells, 2)
    inside, received = pixel_masks(lost, padded, shrink)
    active, valid = active_levels(around), valid_levels(received)
    still = np.zeros((rows, columns, 2), np.float32)
    carried = carry(near, other, pyramid(inside), active, 1) if len(references) > 1 else still
    steadiness = mismatch(near, other, carried, inside, around)[..., 0]
    detail = mismatch(near, near, still, inside, around, shift=1)[..., 0]

    def describe(version: Planes, view: View) -> Floats:
        seen = estimate(view, near, valid, active, 1)[0]
        motion = stack(seen, carried) * abs(near.time)
        rough, wide = (np.abs(motion - smooth(motion, steps)) for steps in (1, 3))
        seams = np.zeros((2, box.height // CELL, box.width // CELL), np.float32)
        _seams(cut(version.samples[0], version.depth, box.grown(CELL)), seams)
        return np.log1p(
            stack(
                mismatch(view, near, seen, received, around)[..., 0],
                mismatch(view, near, carried, received, around),
                mismatch(view, other, seen, received, around)[..., 0],
                steadiness,
                detail,
                2 * np.abs(motion[..., 0:2] - motion[..., 2:4]).sum(axis=2),
                2 * np.abs(motion[..., 2:4]).sum(axis=2),
                4 * rough[..., 0:2].sum(axis=2),
                4 * rough[..., 2:4].sum(axis=2),
                2 * wide[..., 0:2].sum(axis=2),
                coarse(seams[0]),
                coarse(seams[1]),
                coarse(np.maximum(seams[0] - 2 * seams[1], 0)),
                _colour_change(version, references[0], box, shrink),
            )
        )

    local, *others = map(describe, versions, views)
    grids = [local, *(4 * (grid - local) for grid in others)]
    if others:
        images = [view.levels[0][INNER] for view in views]
        apart = [cell_means((one - two) ** 2) for one, two in combinations(images, 2)]
        grids.append(stack(*np.log1p(apart), *np.log1p(np.minimum(100 * np.array(apart), 10))))
    addresses = doubt.addresses[::shrink, ::shrink]
    situation = {
        "both_sides": other.time * near.time < 0,
        "two_references": len(references) > 1,
        "shrink": np.log(shrink),
        "age": np.log1p(doubt.age),
    }
    count, named = int(cells.sum()), list(zip(_GRID_NAMES.items(), grids, strict=False))
    evidence = Evidence.join(
        *(
            Evidence.of(f"{group}@{octaves}", names, smooth(grid, octaves)[cells])
            for (group, names), grid in named
            for octaves in (0, 1, 3)
        ),
        Evidence.of("run", _RUN_NAMES, _along_runs(local[cells], addresses[cells], doubt.runs)),
        Evidence.of("cell", ("lost",), coarse(lost)[cells][:, None]),
        Evidence.shared("situation", situation, count),
        *(
            Evidence.of(f"{group}@all", names, np.tile(grid.mean(axis=(0, 1)), (count, 1)))
            for (group, names), grid in named[1:]
        ),
    )
    return cells, evidence, shrink


def _colour_change(picture: Planes, reference: Planes, box: Box, shrink: int) -> Floats:
    shape = box.height // CELL // shrink, box.width // CELL // shrink
    change = np.zeros(shape, np.float32)
    for index in range(1, min(len(picture.samples), 3)):
        tall, wide = picture.subsampling(index)
        own = Box(0, 0, -(-shape[0] // tall) * CELL * shrink, -(-shape[1] // wide) * CELL * shrink)
        one, other = (cut(p.samples[index], p.depth, own, shrink) for p in (picture, reference))
        change += resample(
            stack(cell_means((one - other) ** 2)), shape, (1 / tall, 1 / wide), (0, 0)
        )[..., 0]
    return change


def _along_runs(values: Floats, addresses: np.ndarray, runs: list[range]) -> Floats:
    """Errors run on in decoding order: the means before and after each cell, and its position."""
    lanes = values.shape[1]
    out = np.zeros((len(values), 2 * lanes + 2), np.float32)
    for run in runs:
        members = np.flatnonzero((addresses >= run.start) & (addresses < run.stop))
        members = members[np.argsort(addresses[members], kind="stable")]
        counts = np.arange(1, len(members) + 1)[:, None]
        out[members, :lanes] = np.cumsum(values[members], axis=0) / counts
        out[members[::-1], lanes:-2] = np.cumsum(values[members[::-1]], axis=0) / counts
        out[members, -2:] = np.hstack([counts / max(len(members), 1), np.log(counts[::-1])])
    return out


@compiled
def _seams(image: Floats, out: Floats) -> None:
    """Per cell, the mean squared step across its top and left edges, and across its middle."""
    for middle in range(2):
        for row in range(out.shape[1]):
            for column in range(out.shape[2]):
                top, left, total = CELL * (row + 1), CELL * (column + 1), np.float32(0)
                y, x = np.uintp(top + middle * CELL // 2), np.uintp(left + middle * CELL // 2)
                for step in range(CELL):
                    down = (
                        image[y, np.uintp(left + step)]
                        - image[y - np.uintp(1), np.uintp(left + step)]
                    )
                    right = (
                        image[np.uintp(top + step), x]
                        - image[np.uintp(top + step), x - np.uintp(1)]
                    )
                    total += down * down + right * right
                out[middle, row, column] = total / (2 * CELL)
