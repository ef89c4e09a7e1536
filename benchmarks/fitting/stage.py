"""Lively runs of video, staged from photographs: cut-outs that move in front of a background.

The fitting clips are soft and calm. These runs add fine texture, parallax and occlusions.
"""

from __future__ import annotations

from collections.abc import Iterator

import av
import numpy as np
import skimage.data
from PIL import Image

PHOTOGRAPHS = ("astronaut", "coffee", "chelsea", "rocket", "camera", "grass", "gravel", "coins")
_SIDE = 1024


def stage(count: int, size: tuple[int, int], rng: np.random.Generator) -> list[av.VideoFrame]:
    camera = _path(count, rng) * rng.choice([0.2, 0.5, 1, 1])
    layers = [_views(_photograph(rng), camera, size)]
    for _ in range(rng.integers(4)):
        own = _path(count, rng) * rng.choice([0.1, 0.5, 1, 2.5])
        layers.append(_views(_cut_out(rng), camera * rng.uniform(0.5, 2) + own, size))
    noise, frames = rng.uniform(0, 2), []
    for picture, *fronts in zip(*layers, strict=True):
        for front in fronts:
            picture.paste(front, mask=front)
        pixels = np.asarray(picture)[..., :3] + rng.normal(0.5, noise, (*size, 1))
        frame = av.VideoFrame.from_ndarray(pixels.clip(0, 255).astype(np.uint8), "rgb24")
        frames.append(frame.reformat(format="yuv420p"))
    return frames


def _photograph(rng: np.random.Generator) -> Image.Image:
    image = Image.fromarray(getattr(skimage.data, rng.choice(PHOTOGRAPHS))()).convert("RGB")
    zoom = rng.choice([0.6, 0.8, 1, 1.5, 3])
    pixels = np.asarray(image.resize([round(side * zoom) for side in image.size]))
    pixels = np.pad(pixels, ((_SIDE, _SIDE), (_SIDE, _SIDE), (0, 0)), "reflect")
    top, left = (rng.integers(side - _SIDE) for side in pixels.shape[:2])
    return Image.fromarray(pixels[top : top + _SIDE, left : left + _SIDE])


def _cut_out(rng: np.random.Generator) -> Image.Image:
    side = rng.choice([8, 14, 24])
    hills = Image.fromarray(np.float32(rng.normal(-0.7, 1, (side, side))))
    opacity = np.asarray(hills.resize((_SIDE, _SIDE), Image.BICUBIC)) * 8000
    image = _photograph(rng)
    image.putalpha(Image.fromarray(opacity.clip(0, 255).astype(np.uint8)))
    return image


def _path(count: int, rng: np.random.Generator) -> np.ndarray:
    """Per frame: two shifts, an angle and the logarithm of a zoom. The speed drifts and jitters."""
    scale = np.array([3, 1.5, 0.003, 0.004])
    drift = rng.normal(0, rng.choice([0.03, 0.1, 0.3]), (count, 4)).cumsum(axis=0)
    jitter = rng.normal(0, rng.choice([0.02, 0.1, 0.3]), (count, 4))
    poses = ((rng.normal(0, 1, 4) + drift + jitter) * scale).cumsum(axis=0)
    return poses - poses[count // 2]


def _views(image: Image.Image, poses: np.ndarray, size: tuple[int, int]) -> Iterator[Image.Image]:
    for *shift, angle, zoom in poses:
        cosine, sine = np.exp(zoom) * np.array([np.cos(angle), np.sin(angle)])
        matrix = np.array([[cosine, -sine], [sine, cosine]])
        offset = _SIDE / 2 + np.array(shift) - matrix @ size[::-1] / 2
        terms = np.column_stack([matrix, offset]).ravel().tolist()
        yield image.transform(size[::-1], Image.AFFINE, terms, Image.BICUBIC)
