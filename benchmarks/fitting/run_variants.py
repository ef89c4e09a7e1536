"""Runs of damaged pictures for fit_backward.py, and cheap ways to make more of them.

The fitting clips are few and calm. Sharpening, speeding up or relighting decoded pictures together
with their sources leaves the errors as they are, and needs no encoder.
"""

from __future__ import annotations

import io
import pickle
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from PIL import Image
from scipy.ndimage import map_coordinates, uniform_filter
from stage import flash, flashed

import fse_codec
from fse_codec.concealment.backward.link import Link
from fse_codec.timeline import backward

RATE = 25


class Run(NamedTuple):
    links: list[Link]
    beyond: Link | None
    truths: list[np.ndarray]
    """The source's luma for each link."""


def decoded_runs(path: Path, source: np.ndarray) -> list[Run]:
    """What the backward repair is given for a stream, in luma. It is kept beside the stream."""
    kept, runs = path.with_suffix(".runs"), []

    def luma_link(placed: backward.Placed, time: int) -> Link:
        link = backward.to_link(placed, time)
        return _with_luma(link, link.planes.samples[0].copy())

    def record(run: list[backward.Placed], beyond: backward.Placed | None, _: object) -> list:
        links = [luma_link(placed, time) for time, placed in enumerate(run)]
        numbers = [round(placed.picture.frame.time * RATE) - RATE for placed in run]
        runs.append((links, beyond and luma_link(beyond, len(run)), numbers))
        return []

    if not kept.exists():
        with patch.object(backward, "_mend", record), fse_codec.open(path, preset="best") as video:
            list(video)
        kept.write_bytes(pickle.dumps(runs))
    return [
        Run(links, beyond, [source[number] for number in numbers])
        for links, beyond, numbers in pickle.loads(kept.read_bytes())
        if max(numbers) < len(source)
    ]


def variants(run: Run, rng: np.random.Generator) -> Iterator[Run]:
    """The run, and for a long one a shorter one too: the step from a clean picture matters most."""
    if rng.random() < 0.25:
        run = _sharpened(run, rng.uniform(0.7, 3))
    for number in range(1 + (len(run.links) > 12)):
        variant = run
        if rng.random() < 0.15 and len(run.links) > 10:
            variant = _faster(variant, int(rng.integers(2, 4)))
        has_key = variant is run and run.links[-1].is_clean
        if len(variant.links) > 5 and (number or (not has_key and rng.random() < 0.4)):
            variant = _ended_early(variant, rng, whole=not number)
        if rng.random() < 0.08 and variant.links[-1].is_clean:
            variant = _with_jerk(variant, rng)
        if rng.random() < 0.12:
            variant = _with_flashes(variant, rng)
        yield variant


def leaps(run: Run, rng: np.random.Generator) -> Iterator[Run]:
    """Now and then a part of the run, whose key frame is taken from some pictures later.

    In real video, things do leap or vanish just then, and that must not be taken for an error.
    """
    if len(run.links) < 10 or rng.random() < 0.45:
        return
    leap = int(rng.integers(1, min(len(run.links) - 6, 9)))
    end = int(rng.integers(4, min(len(run.links) - leap - 1, 16)))
    truths = [*run.truths[:end], *run.truths[end + leap :]]
    yield _with_key_frame(run._replace(truths=truths), end, int(rng.integers(65, 92)))


def _sharpened(run: Run, amount: float) -> Run:
    def sharp(luma: np.ndarray) -> np.ndarray:
        values = luma.astype(np.float32)
        values += amount * (values - uniform_filter(values, 3)) + 0.5
        return values.clip(0, 255).astype(np.uint8)

    *links, beyond = (
        link and _with_luma(link, sharp(link.planes.samples[0]))
        for link in (*run.links, run.beyond)
    )
    return Run(links, beyond, list(map(sharp, run.truths)))


def _with_jerk(run: Run, rng: np.random.Generator) -> Run:
    """The motion changes at the key frame, all over the picture or in parts of it."""
    shape, side = run.links[-1].planes.shape, int(rng.choice([2, 3, 6, 12]))
    size = rng.choice([0.7, 2, 5, 10])

    def field() -> np.ndarray:
        coarse = np.float32(rng.normal(0, size, (2, side, side)) * (rng.random((side, side)) < 0.6))
        return np.array([Image.fromarray(a).resize(shape[::-1], Image.BICUBIC) for a in coarse])

    def warped(link: Link, by: np.ndarray) -> Link:
        luma = map_coordinates(
            link.planes.samples[0], np.indices(shape) + by, order=1, mode="nearest"
        )
        return _with_luma(link, luma)

    jerk = field()
    beyond = run.beyond and warped(
        run.beyond, rng.uniform(0.5, 2.5) * jerk + rng.random() * field()
    )
    return run._replace(links=[*run.links[:-1], warped(run.links[-1], jerk)], beyond=beyond)


def _with_luma(link: Link, luma: np.ndarray, time: int | None = None) -> Link:
    time_ = link.planes.time if time is None else time
    return replace(link, planes=replace(link.planes, samples=(luma,), time=time_))


def _renumbered(links: list[Link], beyond: Link | None, truths: list[np.ndarray]) -> Run:
    *links, last = (
        link and _with_luma(link, link.planes.samples[0], time)
        for time, link in enumerate((*links, beyond))
    )
    return Run(links, last, truths)


def _ended_early(run: Run, rng: np.random.Generator, whole: bool) -> Run:
    last, quality = len(run.links) - 2, int(rng.integers(65, 92))
    end = last if whole else int(rng.integers(3, min(last, 12) + 1))
    return _with_key_frame(run, end, quality)


def _with_key_frame(run: Run, end: int, quality: int) -> Run:
    """A JPEG of the source stands in for it."""
    nothing, keys = np.zeros_like(run.links[0].spread), []
    for link, truth in zip(run.links[end : end + 2], run.truths[end:], strict=False):
        Image.fromarray(truth).save(file := io.BytesIO(), "JPEG", quality=quality)
        planes = replace(link.planes, samples=(np.array(Image.open(file)),), made_up=False)
        keys.append(Link(planes, 10**6, nothing, np.float32(nothing), nothing, intra=True))
    return Run([*run.links[:end], keys[0]], keys[1], run.truths[: end + 1])


def _faster(run: Run, stride: int) -> Run:
    """Holes of the pictures that are left out count for the next one."""
    kept = sorted({0, *range(len(run.links) - 1, 0, -stride)})
    links = [run.links[0]]
    for before, index in pairwise(kept):
        link = run.links[index]
        holes = [other.holes for other in run.links[before + 1 : index] if not other.drifts]
        links.append(replace(link, holes=np.logical_or.reduce([link.holes, *holes]) & link.spread))
    return _renumbered(links, None, [run.truths[index] for index in kept])


def _with_flashes(run: Run, rng: np.random.Generator) -> Run:
    """Encoders put key frames where the light changes, and that change is no error to mend."""
    links, truths, light = [], [], None
    for link, truth in zip((*run.links, run.beyond), (*run.truths, run.truths[-1]), strict=True):
        if link and rng.random() < (0.6 if link.intra else 0.04):
            light = flash(truth.shape, rng)
        elif rng.random() < 0.8:
            light = None
        if link and light is not None:
            link, truth = (
                _with_luma(link, flashed(link.planes.samples[0], light)),
                flashed(truth, light),
            )
        links.append(link)
        truths.append(truth)
    return Run(links[:-1], links[-1], truths[:-1])
