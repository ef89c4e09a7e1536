"""Lively runs of video, staged from photographs: cut-outs that move in front of a background.

The fitting clips are soft and calm. These runs add fine texture, parallax, occlusions, bodies that
bend, and light that changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import av
import cv2
import numpy as np
import skimage.data

PHOTOGRAPHS = (
    "astronaut", "coffee", "chelsea", "rocket", "camera", "grass", "gravel", "coins", "brick",
    "stereo_motorcycle", "immunohistochemistry", "clock", "moon",
)  # fmt: skip
_SIDE = 1024


def stage(count: int, size: tuple[int, int], rng: np.random.Generator) -> list[av.VideoFrame]:
    return _film(count, size, 1, rng)


def close_up(count: int, size: tuple[int, int], rng: np.random.Generator) -> list[av.VideoFrame]:
    """Soft shapes in fast and erratic motion: a small run, enlarged and with frames left out."""
    factor, stride = int(rng.choice([2, 4, 4])), int(rng.integers(1, 4))
    small = _film(count * stride, (size[0] // factor, size[1] // factor), 2, rng)[::stride]
    return [frame.reformat(*size[::-1], interpolation="BICUBIC") for frame in small]


def with_flashes(frames: list[av.VideoFrame], rng: np.random.Generator) -> list[av.VideoFrame]:
    """A few single pictures are lit from the side, with shadows."""
    lit = []
    for frame in frames:
        pixels = frame.to_ndarray().copy()
        if rng.random() < 0.12:
            pixels[: frame.height] = flashed(
                pixels[: frame.height], flash(pixels[: frame.height].shape, rng)
            )
        lit.append(av.VideoFrame.from_ndarray(pixels, "yuv420p"))
    return lit


def flash(size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    side = rng.choice([6, 12, 24])
    shadows = (_smooth(rng.normal(rng.uniform(-1, 0.5), 1, (side, side)), size) * 8).clip(0, 1)
    return _smooth(rng.normal(rng.normal(0.15, 0.15), 0.08, (3, 3)), size) * (1 - shadows)


def flashed(luma: np.ndarray, light: np.ndarray) -> np.ndarray:
    return (luma + light * (0.8 * luma + 20)).clip(0, 255).astype(np.uint8)


def _film(
    count: int, size: tuple[int, int], least_layers: int, rng: np.random.Generator
) -> list[av.VideoFrame]:
    camera = _path(count, rng) * rng.choice([0, 0.1, 0.3, 0.6, 1, 2])
    layers = [_views(_photograph(rng), camera, size, rng.choice([0, 0, 0.1, 0.4]), rng)]
    for _ in range(rng.integers(max(least_layers - 1, not camera.any()), 4)):
        poses = camera * rng.uniform(0.5, 2) + _path(count, rng) * rng.choice([0.1, 0.5, 1, 2.5])
        layers.append(_views(_cut_out(rng), poses, size, rng.choice([0, 0.3, 1, 2]), rng))
    noise, frames = rng.uniform(0, 2), []
    light = 1 + rng.normal(0, rng.choice([0, 0, 0.003, 0.015]), count).cumsum()
    light += (rng.random(count) < rng.choice([0] * 9 + [0.15])) * rng.uniform(0, 0.3, count)
    for gain, picture, *fronts in zip(light, *layers, strict=True):
        for front in fronts:
            opacity = front[..., 3] / np.float32(255)
            picture = cv2.blendLinear(front, picture, opacity, 1 - opacity)
        pixels = picture[..., :3] * np.float32(gain) + np.float32(rng.normal(0, noise, (*size, 1)))
        frame = av.VideoFrame.from_ndarray(pixels.clip(0, 255).astype(np.uint8), "rgb24")
        frames.append(frame.reformat(format="yuv420p"))
    return frames


@cache
def _read(name: str) -> np.ndarray:
    image = getattr(skimage.data, name)()
    image = image[0] if isinstance(image, tuple) else image
    return cv2.cvtColor(image, cv2.COLOR_GRAY2RGBA if image.ndim == 2 else cv2.COLOR_RGB2RGBA)


def _photograph(rng: np.random.Generator) -> np.ndarray:
    image = np.rot90(_read(rng.choice(PHOTOGRAPHS)), rng.integers(4))
    zoom = rng.choice([0.5, 0.7, 1, 1.5, 3])
    image = cv2.resize(
        image, None, None, zoom, zoom, cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    )
    pixels = np.pad(image, ((_SIDE, _SIDE), (_SIDE, _SIDE), (0, 0)), "reflect")
    top, left = (rng.integers(side - _SIDE) for side in pixels.shape[:2])
    return cv2.convertScaleAbs(
        pixels[top : top + _SIDE, left : left + _SIDE], None, rng.uniform(0.5, 1.2)
    )


def _cut_out(rng: np.random.Generator) -> np.ndarray:
    side = rng.choice([8, 14, 24])
    image = _photograph(rng)
    image[..., 3] = (_smooth(rng.normal(-0.7, 1, (side, side)), (_SIDE, _SIDE)) * 8000).clip(0, 255)
    return image


def _smooth(values: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    return cv2.resize(np.float32(values), size[::-1], interpolation=cv2.INTER_CUBIC)


def _wander(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Places along the first axis, with a speed of about 1 that drifts and jitters."""
    drift = rng.normal(0, rng.choice([0.03, 0.1, 0.3]), shape).cumsum(axis=0)
    jitter = rng.normal(0, rng.choice([0.02, 0.05, 0.1, 0.3]), shape)
    places = (rng.normal(0, 1, shape[1:]) + drift + jitter).cumsum(axis=0)
    return places - places[len(places) // 2]


def _path(count: int, rng: np.random.Generator) -> np.ndarray:
    """Per frame: two shifts, an angle and the logarithm of a zoom."""
    return _wander((count, 4), rng) * [3, 1.5, 0.003, 0.004]


def _views(
    image: np.ndarray,
    poses: np.ndarray,
    size: tuple[int, int],
    bending: float,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    places = np.float32(np.dstack(np.indices(size)[::-1]) - np.array(size[::-1]) / 2)
    joints = rng.choice([3, 5, 8])
    bends = _wander((len(poses), joints, joints, 2), rng) * bending * 3 / joints
    for (*shift, angle, zoom), bend in zip(poses, bends, strict=True):
        cosine, sine = np.exp(zoom) * np.array([np.cos(angle), np.sin(angle)])
        matrix = np.column_stack([[cosine, sine], [-sine, cosine], _SIDE / 2 + np.array(shift)])
        source = cv2.transform(places, matrix) + _smooth(bend, size)
        yield cv2.remap(image, source, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
