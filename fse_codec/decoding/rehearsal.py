"""Conceals a small made-up picture in every way, which compiles or loads all the kernels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fse_codec.bitstream.jpeg import huffman
from fse_codec.bitstream.vp8 import frames
from fse_codec.concealment.conceal import conceal
from fse_codec.concealment.doubt import Doubt
from fse_codec.concealment.review import review
from fse_codec.concealment.scene import Planes
from fse_codec.concealment.settings import CELL, PRESETS

_CELLS = 8


def rehearse() -> None:
    huffman.rehearse()
    frames.rehearse()
    addresses = np.arange(_CELLS**2).reshape(_CELLS, _CELLS)
    lost = addresses // _CELLS == _CELLS // 2
    settings = replace(PRESETS["balanced"], smallest_weight=0.0)  # No estimate is left out.
    for depth in (8, 10):
        *references, picture = (_noise(depth, time) for time in range(3))
        conceal(picture, lost, [], settings)
        doubt = Doubt("garbage", [range(addresses.size)], addresses)
        review(picture, lost, doubt, references, settings)


def _noise(depth: int, time: int) -> Planes:
    random, sides = np.random.default_rng(time), (_CELLS * CELL // step for step in (1, 2, 2))
    dtype = np.dtype(f"u{1 + (depth > 8)}")
    samples = tuple(random.integers(0, 1 << depth, (side, side), dtype) for side in sides)
    return Planes(samples, depth, time)


if __name__ == "__main__":
    rehearse()
