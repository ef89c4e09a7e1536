"""Fit the weights of concealment's estimates (fse_codec/concealment/fitted/blend.npz).

Cuts holes into compressed runs of the clips, renders every estimate of each hole, and measures it
against the pixels that were there.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from material import Clip, decode, encode, film, read_clip
from tqdm import tqdm
from training import Example, arguments, fit_and_save

from fse_codec.concealment.blend import SOFT, SPATIAL, Hole
from fse_codec.concealment.conceal import analyse, regions
from fse_codec.concealment.evidence import FROM_NEAREST
from fse_codec.concealment.hypotheses import choose_references
from fse_codec.concealment.scene import LaterMotion, Planes
from fse_codec.concealment.settings import CELL, PRESETS
from fse_codec.decoding.codecs.side_decoder import exported_motion
from fse_codec.extrapolation.lanes import LANES

SIZE, COUNT, HOLES_PER_RUN, CELLS_PER_HOLE = (224, 320), 11, 8, 120
BLOCKS = SIZE[0] // 16, SIZE[1] // 16
Task = tuple[Planes, np.ndarray, list[Planes], LaterMotion | None]


def draw_loss(rng: np.random.Generator) -> np.ndarray:
    """Lost cells: a short or long slice, scattered patches, the picture's tail, or all of it."""
    rows, columns = BLOCKS
    if rng.random() < 0.08:
        patches = rng.random((rows // 2, columns // 2)) < 0.3
        patches[rng.integers(rows // 2), rng.integers(columns // 2)] = True
        return patches.repeat(4, 0).repeat(4, 1)
    length = int(
        columns
        * rng.choice([0.4, 1, 1, 2, 2, 4, 4, 6, rows, rows, 2 * rows, 2 * rows])
        * rng.uniform(0.9, 1.2)
    )
    start = 0 if length > 1.5 * rows * columns else rng.integers(rows * columns - 4)
    start -= start % columns * (rng.random() < 0.5)
    lost = np.zeros(rows * columns, bool)
    lost[start : start + length] = True
    return lost.reshape(BLOCKS).repeat(2, 0).repeat(2, 1)


def tasks(clips: list[Clip], runs: int, seed: int) -> Iterator[Task]:
    rng = np.random.default_rng(seed)
    previous: list[np.ndarray] = []
    for run in range(runs):
        options = (
            f"qp={rng.integers(20, 32)}:bframes={rng.choice([0, 2, 2])}:b-adapt={rng.integers(2)}"
        )
        packets = encode(film(clips[run % len(clips)], COUNT, SIZE, rng), "h264", options)
        frames, order = decode(packets, "h264"), [packet.pts for packet in packets]
        lumas = [frame.to_ndarray()[: SIZE[0]] for frame in frames]
        kept = [p.pts for p in packets if bytes(p)[4] & 0x60 or p.is_keyframe]  # References.
        for position in rng.integers(1, COUNT - 1, HOLES_PER_RUN):
            now, following, earlier = order[position], order[position + 1], order[:position]
            later = None
            if now in kept and rng.random() < 0.6:
                offsets = [time - following for time in order[: position + 1] if time in kept]
                later = exported_motion(
                    frames[following], offsets, following - now, np.ones(BLOCKS, bool)
                )
            elif rng.random() < 0.15:  # Bridged on the timeline, between two shown pictures.
                earlier = [
                    max(now - rng.integers(1, 3), 0),
                    min(now + rng.integers(1, 3), COUNT - 1),
                ]
            scene = range(-COUNT, COUNT)  # The offsets on this side of a scene cut.
            if previous and rng.random() < 0.05:
                scene = (range(COUNT), range(COUNT), range(-1, COUNT), range(-COUNT, 1))[
                    rng.integers(4)
                ]
            references = [
                Planes(((lumas if t - now in scene else previous)[t],), 8, t - now) for t in earlier
            ]
            yield Planes((lumas[now],), 8), draw_loss(rng), references, later
        previous = lumas


def measure(task: Task, rng: np.random.Generator) -> Example:
    picture, lost, available, later = task
    settings, region = PRESETS["balanced"], next(regions(lost))
    guesses = analyse(picture, lost, choose_references(picture, available), region, settings, later)
    hole, estimates = Hole(picture, 0, lost, region), []
    for lane in range(SPATIAL):
        weights = np.zeros((*hole.cells.shape, LANES), np.float32)
        weights[..., lane] = 1
        if lane >= SOFT:  # A blur of a typical blend.
            weights[..., [0, 1, 2, 3, FROM_NEAREST]] = 1e-3
        estimates.append(hole.temporal(guesses, weights, 0.01))
    estimates.append(hole.spatial(settings))
    cells = np.zeros_like(hole.cells)
    top, left = region.top - hole.box.top // CELL, region.left - hole.box.left // CELL
    own = np.s_[top : top + region.height, left : left + region.width]
    cells[own] = hole.cells[own]
    ys, xs = rng.permutation(np.argwhere(cells))[:CELLS_PER_HOLE].T
    errors = (np.array(estimates) - hole.pixels).reshape(len(estimates), len(cells), CELL, -1, CELL)
    errors = errors[:, ys, :, xs].reshape(len(ys), len(estimates), CELL**2)
    rows = np.cumsum(guesses.cells).reshape(guesses.cells.shape) - 1
    rows = rows[
        ys + (hole.box.top - guesses.box.top) // CELL,
        xs + (hole.box.left - guesses.box.left) // CELL,
    ]
    evidence = guesses.evidence._replace(values=guesses.evidence.values[rows])
    return evidence, errors @ errors.transpose(0, 2, 1) / CELL**2


def main() -> None:
    args = arguments(__doc__.splitlines()[0], runs=1600).parse_args()
    rng, clips = np.random.default_rng(0), [read_clip(path) for path in args.clips]
    drawn = tqdm(tasks(clips, args.runs, 0), total=HOLES_PER_RUN * args.runs, mininterval=20)
    fit_and_save("blend", [measure(task, rng) for task in drawn], epochs=25, decay=0.2)


if __name__ == "__main__":
    main()
