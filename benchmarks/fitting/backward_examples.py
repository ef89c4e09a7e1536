"""What fit_backward.py learns from: crops of damaged pictures, stored compactly."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from run_variants import Run, decoded_runs, leaps, variants

from fse_codec.concealment.backward.evidence import BLOCK
from fse_codec.concealment.backward.past import survey
from fse_codec.concealment.backward.steps import Step, steps
from fse_codec.concealment.images import INNER, enlarge
from fse_codec.concealment.settings import CELL

CROP = 16, 20  # Cells.
SAMPLED = 0.6  # Share of the pictures.
STEPS_PER_UNIT = 24  # Of the evidence, which is kept in bytes.


class Example(NamedTuple):
    blocks: np.ndarray
    cells: np.ndarray
    whole: np.ndarray
    estimates: np.ndarray
    """Shaped (rows, columns, estimates, pixels of a block)."""
    wanted: np.ndarray
    """The true correction, shaped (rows, columns, pixels of a block)."""
    importance: np.ndarray
    """Per block. It is 0 outside the spread."""
    names: tuple[str, ...]


def example(step: Step, truth: np.ndarray, corner: np.ndarray, size: tuple[int, int]) -> Example:
    """`corner` and `size` are in cells."""

    def crop(per_cell: int) -> tuple[slice, ...]:
        return tuple(
            slice(per_cell * a, per_cell * (a + b)) for a, b in zip(corner, size, strict=True)
        )

    def in_bytes(values: np.ndarray) -> np.ndarray:
        return (values * STEPS_PER_UNIT + 0.5).clip(0, 255).astype(np.uint8)

    def in_blocks(images: np.ndarray, kind: type) -> np.ndarray:
        images = np.rint(images[:, *crop(CELL)]).clip(np.iinfo(kind).min, np.iinfo(kind).max)
        squares = images.astype(kind).reshape(len(images), 2 * size[0], BLOCK, 2 * size[1], BLOCK)
        return squares.transpose(1, 3, 0, 2, 4).reshape(2 * size[0], 2 * size[1], len(images), -1)

    estimates = step.estimates(0)
    evidence = step.evidence(estimates)
    return Example(
        in_bytes(evidence.blocks[crop(2)]),
        in_bytes(evidence.cells[crop(1)]),
        in_bytes(evidence.whole[None, None]),
        in_blocks(estimates[:, *INNER], np.int8),
        in_blocks((truth - step.node.decoded[0][INNER])[None], np.int16)[:, :, 0],
        enlarge(step.node.cells[crop(1)], 2, 2).astype(np.float32),
        evidence.names,
    )


def examples_of_run(run: Run, rng: np.random.Generator) -> Iterator[Example]:
    pairs = zip(run.links, run.truths, strict=True)
    errors = [np.mean((link.planes.samples[0] - np.float32(truth)) ** 2) for link, truth in pairs]
    # As in a PSNR, an error counts relative to those around it.
    importance = np.float32((np.mean(errors) + 4) ** -0.9)
    for step in steps(survey(run.links), run.beyond):
        if rng.random() < SAMPLED:
            centre = rng.choice(np.argwhere(step.node.cells))
            corner = (centre - np.array(CROP) // 2).clip(0, np.subtract(step.node.shape, CROP))
            found = example(step, run.truths[int(step.node.time)], corner, CROP)
            yield found._replace(importance=found.importance * importance)


def examples_of_stream(path: Path) -> list[Example]:
    numbers = [int(number) for number in path.stem.split("-")]
    runs, found = decoded_runs(path, np.load(path.with_name(f"{numbers[0]:03}.npy"))), []
    for vary, seed in ((variants, numbers), (leaps, [*numbers, 1])):
        rng = np.random.default_rng(seed)
        for variant in [each for run in runs for each in vary(run, rng)]:
            found += examples_of_run(variant, rng)
    return found
