"""Luma PSNR gained over FFmpeg's own concealment, per kind of damage.

    python benchmarks/quality.py CLIP... [--variants fast balanced best] [--seeds 11 12 13]

Besides the presets, a variant can be one of them with a part switched off: see `VARIANTS`.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np
from streams import Coding, excerpt, luma, plain_frames, write

from fse_codec.concealment.settings import PRESETS
from fse_codec.evaluation.damage import Damage, Kind, damage_file
from fse_codec.input.routing import open_source
from fse_codec.video import Video

PICTURES, WIDEST = 60, 640
SCORED = 56  # A loss at the very end leaves no trace, so the last pictures do not count.
H264, HEVC, MPEG2 = Coding("h264", "", 2), Coding("hevc", "", 2), Coding("mpeg2video", "", 2)
SCENARIOS = {
    "H.264, small slices": (Coding("h264", "slice-max-mbs=44"), Kind.SLICES, 0.05),
    "H.264, 4 slices, B-pictures": (replace(H264, params="slices=4"), Kind.SLICES, 0.05),
    "H.264, whole pictures": (Coding("h264"), Kind.PICTURES, 0.05),
    "H.264, datagrams": (H264, Kind.DATAGRAMS, 0.02),
    "H.264, bit errors": (Coding("h264", "slices=4"), Kind.BITS, 0.05),
    "HEVC, 4 slices, B-pictures": (replace(HEVC, params="slices=4:ctu=32"), Kind.SLICES, 0.05),
    "HEVC, whole pictures": (Coding("hevc"), Kind.PICTURES, 0.05),
    "HEVC, datagrams": (HEVC, Kind.DATAGRAMS, 0.02),
    "MPEG-2, slices": (MPEG2, Kind.SLICES, 0.05),
    "MPEG-2, datagrams": (MPEG2, Kind.DATAGRAMS, 0.02),
}
VARIANTS = {
    **PRESETS,
    "best-forwards": replace(PRESETS["best"], repairs_backwards=False),
    "best-no-fofse": replace(PRESETS["best"], extrapolates=False),
    "motion": replace(PRESETS["balanced"], extrapolates=False),
    "spatial": replace(PRESETS["balanced"], temporal=False, reviews_drift=False),
}


def psnr(frames: Iterable[av.VideoFrame], truth: dict[int, np.ndarray]) -> float:
    """A picture that is withheld counts as a repeat of the one before."""
    by_time, screen, errors = {frame.pts: frame for frame in frames}, np.float32(128), []
    for pts, source in truth.items():
        screen = luma(by_time[pts]) if pts in by_time else screen
        errors.append(np.mean((screen - source) ** 2))
    return float(10 * np.log10(255**2 / np.mean(errors)))


def gains(scenario: str, clip: Path, variants: list[str], seeds: list[int]) -> list[list[float]]:
    """Per seed that hit anything, per variant."""
    (coding, kind, rate), frames, rows = SCENARIOS[scenario], excerpt(clip, PICTURES, WIDEST), []
    with TemporaryDirectory() as folder:
        clean, damaged = write(frames, coding, Path(folder, "clean.ts")), Path(folder, "damaged.ts")
        times = [frame.pts for frame in plain_frames(clean)][: len(frames) + SCORED - PICTURES]
        truth = dict(zip(times, map(luma, frames), strict=False))
        for seed in seeds:
            own_seed = seed * 10_000 + sum(clip.name.encode())
            if not damage_file(clean, damaged, Damage(kind, rate, seed=own_seed), overwrite=True)[
                "hits"
            ]:
                continue
            everything = plain_frames(damaged, flags="+output_corrupt", flags2="+showall")
            theirs = max(psnr(plain_frames(damaged), truth), psnr(everything, truth))
            rows.append([])
            for variant in variants:
                with Video(open_source(damaged), VARIANTS[variant]) as video:
                    rows[-1].append(psnr((picture.frame for picture in video), truth) - theirs)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clips", nargs="+", type=Path)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(PRESETS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[11, 12, 13])
    args = parser.parse_args()
    print(
        f"| damage | {' | '.join(args.variants)} |",
        "|---" * (len(args.variants) + 1) + "|",
        sep="\n",
    )
    with ProcessPoolExecutor() as pool:
        for scenario in SCENARIOS:
            per_clip = pool.map(
                partial(gains, scenario, variants=args.variants, seeds=args.seeds), args.clips
            )
            table = np.array([row for rows in per_clip for row in rows])
            cells = [f"{column.mean():+.1f} ({column.min():+.1f})" for column in table.T]
            print(f"| {scenario} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
