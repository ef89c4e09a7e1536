"""Luma planes from images, raw YUV and video."""

import logging
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import av
import numpy as np

from fse_codec.errors import InvalidInputError
from fse_codec.evaluation.images import read_grey, read_image
from fse_codec.evaluation.intra_study.streams import SUFFIX as STREAM_SUFFIX
from fse_codec.ffmpeg.frames import MAX_PIXELS
from fse_codec.input.names import display_name, is_url
from fse_codec.input.routing import open_source
from fse_codec.input.source import Source

IMAGE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".png", ".tif", ".tiff", ".webp"}

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Luma:
    """One picture. `index` counts decoded pictures from 0, in display order."""

    index: int
    plane: np.ndarray
    bit_depth: int


@dataclass(frozen=True)
class RawFormat:
    """What a headerless file holds. `pixel_format` is FFmpeg's name."""

    width: int
    height: int
    pixel_format: str

    def __str__(self) -> str:
        return f"{self.width}x{self.height} {self.pixel_format}"

    def frame_bytes(self) -> int:
        if not 0 < self.width * self.height <= MAX_PIXELS:
            raise InvalidInputError(f"{self}: a picture must have 1 to {MAX_PIXELS:,} pixels")
        try:
            layout = av.VideoFormat(self.pixel_format, self.width, self.height)
        except ValueError:
            raise InvalidInputError(f"{self.pixel_format!r} is not a pixel format") from None
        if not _has_luma_plane(layout):
            raise InvalidInputError(f"raw input must be planar YUV or gray, not {layout.name}")
        return sum(c.width * c.height * -(-c.bits // 8) for c in layout.components)


def read_luma(
    source: str, frames: slice = slice(None), raw: RawFormat | None = None
) -> Generator[Luma]:
    """The pictures from `frames.start` up to `frames.stop`; at least one, all of one bit depth."""
    name, count, first_depth = display_name(source), 0, None
    with closing(_planes(source, raw)) as planes:
        for count, (plane, bit_depth) in enumerate(planes, start=1):
            if count <= (frames.start or 0):
                continue
            first_depth = first_depth or bit_depth
            if bit_depth != first_depth:
                raise InvalidInputError(
                    f"{name} changes from {first_depth} to {bit_depth} bits at frame {count - 1}; "
                    "measure each part on its own with --frames"
                )
            if int(plane.max()) >> bit_depth:
                raise InvalidInputError(
                    f"{name} holds the value {plane.max()}, too large for {bit_depth} bits; "
                    "is the pixel format right?"
                )
            yield Luma(count - 1, plane, bit_depth)
            if count == frames.stop:
                return
    if not count:
        raise InvalidInputError(f"{name} has no picture that can be decoded")
    if first_depth is None:
        raise InvalidInputError(f"{name} has no frame {frames.start}; its last is {count - 1}")
    if frames.stop is not None:
        logger.warning("%s ends with frame %d", name, count - 1)


def _planes(source: str, raw: RawFormat | None) -> Generator[tuple[np.ndarray, int]]:
    suffix = "" if is_url(source) else Path(source).suffix.lower()
    if raw is None and suffix in IMAGE_SUFFIXES and Path(source).is_file():
        yield _image_luma(Path(source))
        return
    if suffix == STREAM_SUFFIX:
        raise InvalidInputError(f"{source} is a coded stream; decode it with --decode OUT.png")
    if raw is None and suffix in (".yuv", ".raw"):
        raise InvalidInputError(f"{source} is raw video; give its size with --raw-size WxH")
    with _open_raw(source, raw) if raw else open_source(source, mark_gaps=False) as video:
        yield from map(_frame_luma, _decode(video))


def _image_luma(path: Path) -> tuple[np.ndarray, int]:
    pixels = read_image(path).pixels
    if pixels.dtype == np.uint16 and pixels.ndim == 2:
        return pixels, 16
    return read_grey(path), 8


def _open_raw(source: str, raw: RawFormat) -> Source:
    frame_bytes, path = raw.frame_bytes(), Path(source)
    if path.is_file() and path.stat().st_size % frame_bytes:
        raise InvalidInputError(
            f"{source} has {path.stat().st_size:,} bytes, which is no whole number of {raw} "
            f"frames ({frame_bytes:,} bytes each); check --raw-size and --pixel-format"
        )
    options = {"video_size": f"{raw.width}x{raw.height}", "pixel_format": raw.pixel_format}
    return open_source(source, format="rawvideo", options=options, mark_gaps=False)


def _decode(video: Source) -> Iterator[av.VideoFrame]:
    warned = False
    for packet in chain(video.packets(), [None]):
        try:
            frames = video.stream.decode(packet)
            damaged = any(frame.is_corrupt for frame in frames)
        except av.FFmpegError:
            frames, damaged = [], True
        if damaged and not warned:
            logger.warning("%s is damaged; measuring what FFmpeg makes of it", video.name)
            warned = True
        yield from frames


def _has_luma_plane(layout: av.VideoFormat) -> bool:
    """Whether plane 0 holds just the luma, in the low bits of bytes or little-endian words."""
    return layout.name.startswith(("yuv", "gray", "nv12", "nv21")) and not (
        layout.is_big_endian or "msb" in layout.name or layout.name.startswith("grayf")
    )


def _frame_luma(frame: av.VideoFrame) -> tuple[np.ndarray, int]:
    bits = frame.format.components[0].bits
    if not _has_luma_plane(frame.format):
        bits = next((depth for depth in (8, 10, 12) if bits <= depth), 16)
        # Gray is full range, which suits RGB and would stretch limited-range luma.
        family = "gray" if frame.format.is_rgb or frame.format.has_palette else "yuv444p"
        frame = frame.reformat(format=family if bits == 8 else f"{family}{bits}le")
    rows = np.frombuffer(frame.planes[0], np.uint8 if bits == 8 else "<u2")  # type: ignore[call-overload]
    return rows.reshape(frame.height, -1)[:, : frame.width].copy(), bits
