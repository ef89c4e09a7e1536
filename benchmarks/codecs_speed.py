"""Time for clean files in the codecs other than H.264 and HEVC, beside plain PyAV.

python benchmarks/codecs_speed.py CLIP [--width 1280] [--folder DIR]

With --folder the files are kept, so that another version can be timed on the same ones.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import av

import fse_codec

PICTURES, REPEATS = 48, 5
CODINGS = {  # By file name: the encoder, its pixel format and its options.
    "vp8.webm": ("libvpx", "yuv420p", {"b": "3M", "cpu-used": "8"}),
    "vp9.webm": ("libvpx-vp9", "yuv420p", {"b": "3M", "cpu-used": "8", "deadline": "realtime"}),
    "av1.mp4": ("libsvtav1", "yuv420p", {"preset": "12", "crf": "25"}),
    "mpeg2.vob": ("mpeg2video", "yuv420p", {"b": "8M"}),
    "mpeg4.avi": ("mpeg4", "yuv420p", {"b": "4M"}),
    "mjpeg.avi": ("mjpeg", "yuvj420p", {"qmin": "3", "qmax": "3"}),
    "ffv1.mkv": ("ffv1", "yuv420p", {"level": "3", "slicecrc": "1", "slices": "16"}),
    "prores.mov": ("prores", "yuv422p10le", {}),
    "dv.avi": ("dvvideo", "yuv420p", {}),
}


def write(path: Path, frames: list[av.VideoFrame], width: int) -> None:
    encoder, pix_fmt, options = CODINGS[path.name]
    size = width, frames[0].height * width // frames[0].width // 2 * 2
    with av.open(path, "w") as container:
        stream = container.add_stream(encoder, 25, {"g": "24", **options})
        stream.width, stream.height = (720, 576) if encoder == "dvvideo" else size
        stream.pix_fmt = pix_fmt
        for index, source in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(source.to_ndarray(format="yuv420p"), "yuv420p")
            frame.pts = index
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


def plain(path: Path) -> None:
    with av.open(path) as container:
        for _ in container.decode(video=0):
            pass


def ours(path: Path) -> None:
    with fse_codec.open(path) as video:
        for picture in video:
            assert picture.status == "clean"


def milliseconds(decode: Callable[[Path], None], path: Path) -> str:
    """Per picture: the best wall time, and the best CPU time."""
    walls, cpus = [], []
    for _ in range(REPEATS):
        wall, cpu = time.perf_counter(), time.process_time()
        decode(path)
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return f"{1000 * min(walls) / PICTURES:.2f} ({1000 * min(cpus) / PICTURES:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--width", type=int, default=1280)
    parser.add_argument("--folder", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore", fse_codec.ConcealmentUnavailableWarning)
    with av.open(args.clip) as container:
        frames = list(islice(container.decode(video=0), PICTURES))
    print("| file | PyAV, ms (CPU) | fse-codec, ms (CPU) |\n|---|---|---|")
    with TemporaryDirectory() as scratch:
        for name in CODINGS:
            if not (path := Path(args.folder or scratch) / name).exists():
                write(path, frames, args.width)
            print(
                f"| {name} | {milliseconds(plain, path)} | {milliseconds(ours, path)} |", flush=True
            )


if __name__ == "__main__":
    main()
