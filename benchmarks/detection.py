"""How well one flipped bit, which no transport reveals, is found.

    python benchmarks/detection.py CLIP...

A macroblock is corrupt if, without concealment, its luma has a mean squared error above 25.
"""

from __future__ import annotations

import argparse
from collections import Counter
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np
from streams import Coding, excerpt, luma, write

import fse_codec
from fse_codec.ffmpeg.packets import make_packet

PICTURES, WIDEST, FLIPS, VISIBLE = 12, 640, 30, 25
CODINGS = {
    "H.264 CABAC, 4 slices": Coding("h264", "slices=4", group=6),
    "H.264 CABAC, 1 slice": Coding("h264", group=6),
    "H.264 CAVLC, 4 slices": Coding("h264", "slices=4:cabac=0", group=6),
    "HEVC, 4 slices": Coding("hevc", "slices=4:ctu=32", group=6),
    "HEVC, 1 slice": Coding("hevc", group=6),
    "MPEG-2": Coding("mpeg2video", group=6),
    "MPEG-4 part 2": Coding("mpeg4", group=6),
}


def unconcealed(codec: str, packets: list[bytes]) -> list[av.VideoFrame]:
    context = av.CodecContext.create(codec, "r")
    context.thread_count, context.options = 1, {"ec": "0", "flags": "+output_corrupt"}
    try:
        return [f for data in (*packets, None) for f in context.decode(data and make_packet(data))]
    except av.FFmpegError:
        return []


def per_block(pixels: np.ndarray) -> np.ndarray:
    rows, columns = (side // 16 for side in pixels.shape)
    return pixels[: 16 * rows, : 16 * columns].reshape(rows, 16, columns, 16).mean(axis=(1, 3))


def try_flips(codec: str, packets: list[bytes], rng: np.random.Generator) -> Counter[str]:
    clean, counts = unconcealed(codec, packets), Counter[str]()
    for _ in range(FLIPS):
        index = int(rng.integers(2, len(packets)))
        data = bytearray(packets[index])
        data[rng.integers(len(data) // 20, len(data))] ^= 1 << rng.integers(8)
        damaged, decoder = [*packets[:index], bytes(data)], fse_codec.Decoder(codec)
        raw = unconcealed(codec, damaged)
        ours = [picture for packet in (*damaged, None) for picture in decoder.decode(packet)]
        if len(raw) != index + 1 or len(ours) != index + 1 or raw[-1].width != clean[0].width:
            continue  # A header was hit, and the picture is lost as a whole.
        corrupt = per_block((luma(raw[-1]) - luma(clean[index])) ** 2) > VISIBLE
        masked = per_block(ours[-1].mask) > 0
        counts.update(
            visible=int(corrupt.any()),
            flagged=int(corrupt.any() and ours[-1].status != "clean"),
            corrupt=corrupt.sum(),
            masked=masked.sum(),
            both=(corrupt & masked).sum(),
        )
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clips", nargs="+", type=Path)
    clips = [excerpt(path, PICTURES, WIDEST) for path in parser.parse_args().clips]
    print(
        "| coding | visible errors | pictures flagged | block precision | block recall |",
        "|---" * 5 + "|",
        sep="\n",
    )
    for name, coding in CODINGS.items():
        counts, rng = Counter[str](), np.random.default_rng(0)
        for frames in clips:
            with (
                TemporaryDirectory() as folder,
                av.open(write(frames, coding, Path(folder, "clean.ts"))) as container,
            ):
                packets = [bytes(packet) for packet in islice(container.demux(), len(frames))]
            counts += try_flips(coding.codec, packets, rng)
        shares = (
            counts[a] / counts[b]
            for a, b in (("flagged", "visible"), ("both", "masked"), ("both", "corrupt"))
        )
        print(
            f"| {name} | {counts['visible']} | {' | '.join(f'{share:.0%}' for share in shares)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
