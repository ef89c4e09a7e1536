"""What `VideoCapture` and `fsedec` cost over `fse_codec.open` with the same output.

python benchmarks/adapters.py CLIP_1080P
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from av.video.reformatter import VideoReformatter
from speed import CASES, REPEATS, prepare

import fse_codec
from fse_codec.plugins.gstreamer.environment import variables

LENGTH = 2  # Times the stream is repeated, so that a process's start weighs less.


def timed(work: Callable[[Path], None]) -> Callable[[Path], float]:
    def seconds(path: Path) -> float:
        start = time.perf_counter()
        work(path)
        return time.perf_counter() - start

    return seconds


@timed
def open_to_bgr(path: Path) -> None:
    reformatter = VideoReformatter()
    with fse_codec.open(path) as video:
        for picture in video:
            reformatter.reformat(
                picture.frame, format="bgr24", interpolation="BICUBIC"
            ).to_ndarray()


@timed
def capture(path: Path) -> None:
    with fse_codec.VideoCapture(path) as reader:
        while reader.read()[0]:
            pass


def open_in_a_new_process(path: Path) -> float:
    """Like `gst-launch-1.0`, it packs the planes, and starts its clock at the first picture."""
    script = (
        "import sys, time, fse_codec; next(pictures := iter(fse_codec.open(sys.argv[1])))\n"
        "start = time.perf_counter()\n"
        "for picture in pictures: picture.frame.to_ndarray()\n"
        "print(time.perf_counter() - start)"
    )
    return float(subprocess.check_output([sys.executable, "-c", script, path]))


def element(path: Path, environment: dict[str, str]) -> float:
    command = ["gst-launch-1.0", "filesrc", f"location={path}", "!", "fsedec", "!", "fakesink"]
    printed = subprocess.run(command, env=environment, capture_output=True, text=True).stdout
    minutes, seconds = re.search(r"ended after \d+:(\d+):([\d.]+)", printed).groups()
    return 60 * int(minutes) + float(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the streams for next time")
    arguments, environment = parser.parse_args(), os.environ | variables()
    pairs = (capture, open_to_bgr), (lambda path: element(path, environment), open_in_a_new_process)
    print("| stream | `VideoCapture` | `fsedec` |")
    with TemporaryDirectory() as scratch:
        for case in (CASES[0], CASES[4]):
            once = prepare(arguments.clip, case, arguments.keep or Path(scratch))
            (path := Path(scratch, "long.ts")).write_bytes(once.read_bytes() * LENGTH)
            capture(once)  # Loads the kernels.
            ratios = (median(a(path) / b(path) for _ in range(REPEATS)) for a, b in pairs)
            print(f"| {case.name} | {' | '.join(f'{ratio:.2f}' for ratio in ratios)} |", flush=True)


if __name__ == "__main__":
    main()
