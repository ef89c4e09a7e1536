"""Pauses, lag, restarts and memory, against GStreamer's RTSP server on loopback.

python benchmarks/live.py [CASE...] [--seconds 30]
"""

from __future__ import annotations

import argparse
import os
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from threading import Event, Thread
from unittest.mock import patch

import av
import psutil

import fse_codec
from fse_codec.decoding.warm_up import warm_up

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))
from senders import gstreamer_camera, playing  # noqa: E402

CLIP, LOSS = ROOT / "samples" / "bunny_h264.ts", ("--loss", "0.03")
RATE, UPTIME, DOWNTIME = 25, 5, 3  # Pictures a second; seconds between and of the restarts.


def url(port: int) -> str:
    return f"rtsp://127.0.0.1:{port}/camera"


def film(path: Path, seconds: float) -> str:
    """The sample again and again, coded as a camera would. Gives the server's launch line."""
    with av.open(str(CLIP)) as clip:
        frames = list(clip.decode(video=0))
    with av.open(str(path), "w") as output:
        options = {"preset": "veryfast", "tune": "zerolatency", "g": "50", "b": "1500k"}
        stream = output.add_stream("libx264", RATE, options)
        stream.width, stream.height = frames[0].width, frames[0].height
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base, frame.pict_type = index, Fraction(1, RATE), 0
        coded = [packet for frame in (*frames, None) for packet in stream.encode(frame)]
        for index in range(round(seconds * RATE)):
            packet = av.Packet(bytes(original := coded[index % len(coded)]))
            packet.stream, packet.is_keyframe = stream, original.is_keyframe
            packet.pts, packet.dts, packet.time_base = index, index, Fraction(1, RATE)
            output.mux(packet)
    return playing(path, "rtph264pay")


def pauses(launch: str, seconds: float) -> str:
    """3% of the packets are lost, and Numba's cache is empty."""
    open_video = fse_codec.open  # The first use imports the package.
    with gstreamer_camera(launch, *LOSS) as port:
        start, times, statuses = time.monotonic(), [], Counter[str]()
        with open_video(url(port)) as video:
            for picture in video:
                times.append(time.monotonic() - start)
                statuses[picture.status.value] += 1
                if times[-1] > seconds:
                    break
    longest = max(b - a for a, b in pairwise(times))
    return f"first picture after {times[0]:.2f} s, longest pause {longest:.2f} s, {dict(statuses)}"


def lag(launch: str, seconds: float) -> str:
    """The reader takes 10 pictures a second. Lag counts from before the connection is made."""
    open_video = fse_codec.open  # The first use imports the package.
    with gstreamer_camera(launch) as port:
        start, lags, clean = time.monotonic(), [], 0
        with open_video(url(port), max_delay=0.5) as video:
            for picture in video:
                lags.append(time.monotonic() - start - picture.frame.time)
                clean += picture.status == "clean"
                if time.monotonic() - start > seconds:
                    break
                time.sleep(0.1)
            shed = video.source.health.shed
    return (
        f"median lag {median(lags):.2f} s, largest {max(lags):.2f} s; "
        f"{len(lags)} pictures, {clean} clean, {shed} shed"
    )


def restarts(launch: str, seconds: float) -> str:
    """The server is killed again and again, and loses 3% of the packets while it is up."""
    ports, returns, is_up, done = [0], [], Event(), Event()

    def serve() -> None:
        while not done.is_set():
            with gstreamer_camera(launch, *LOSS, port=ports[0]) as ports[0]:
                returns.append(time.monotonic())
                is_up.set()
                done.wait(UPTIME)
            done.wait(DOWNTIME)

    warm_up().done.wait()  # Loading the kernels would look like a leak.
    (server := Thread(target=serve)).start()
    is_up.wait()
    waits, megabytes, latest, rises = [], [], -1.0, True
    try:
        with fse_codec.open(url(ports[0]), reconnect=True) as video:
            for picture in video:
                rises, latest = rises and picture.frame.time > latest, picture.frame.time
                if video.source.health.reconnections > len(waits):
                    waits.append(time.monotonic() - returns[-1])
                    megabytes.append(psutil.Process().memory_info().rss >> 20)
                    if time.monotonic() - returns[0] > seconds:
                        break
    finally:
        done.set()
        server.join()
    return (
        f"{len(waits)} restarts, pictures again within {max(waits):.2f} s, "
        f"time {'rises' if rises else 'GOES BACK'}, MB after each: {megabytes}"
    )


CASES: dict[str, Callable[[str, float], str]] = {"pauses": pauses, "lag": lag, "restarts": restarts}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seconds", type=float, default=30)
    args = parser.parse_args()
    with TemporaryDirectory() as folder:
        launch = film(Path(folder, "film.mkv"), args.seconds + 10)
        for name in args.cases or CASES:
            cache = {"NUMBA_CACHE_DIR": folder} if name == "pauses" else {}
            with (
                patch.dict(os.environ, cache),
                ProcessPoolExecutor(1, get_context("spawn")) as pool,
            ):
                print(
                    f"{name}: {pool.submit(CASES[name], launch, args.seconds).result()}", flush=True
                )


if __name__ == "__main__":
    main()
