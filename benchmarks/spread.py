"""How well `Picture.spread` covers the visibly wrong blocks, and how steady the error is.

    python benchmarks/spread.py CLIP... [--presets balanced best] [--seeds 11]

A 16x16 block is visibly wrong if its luma differs from the undamaged decode by more than 5 levels,
root mean square. Flicker is the mean squared change of the error from one picture to the next:
while the damage lasts, and at the clean picture that ends it.
"""

from __future__ import annotations

import argparse
from collections import Counter, defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from quality import PICTURES, SCENARIOS, WIDEST
from streams import excerpt, luma, plain_frames, write

import fse_codec
from fse_codec.evaluation.damage import Damage, damage_file
from fse_codec.picture import MACROBLOCK

VISIBLE = 5


def in_blocks(values: np.ndarray) -> np.ndarray:
    rows, columns = (side // MACROBLOCK for side in values.shape)
    whole = values[: rows * MACROBLOCK, : columns * MACROBLOCK]
    return whole.reshape(rows, MACROBLOCK, columns, MACROBLOCK).mean(axis=(1, 3))


def count(damaged: Path, clean: dict[int, np.ndarray], preset: str) -> Counter[str]:
    totals: Counter[str] = Counter()
    previous, was_clean = np.float32(0), True
    with fse_codec.open(damaged, preset=preset, track_spread=True) as video:
        for picture in (picture for picture in video if picture.frame.pts in clean):
            error, is_clean = (
                luma(picture.frame) - clean[picture.frame.pts],
                picture.status == "clean",
            )
            if not is_clean:
                energy, covered = in_blocks(error**2), in_blocks(picture.spread) > 0
                wrong = energy > VISIBLE**2
                totals.update(
                    blocks=wrong.size,
                    covered=covered.sum(),
                    wrong=wrong.sum(),
                    found=(wrong & covered).sum(),
                    inexact=(covered & (energy > 0)).sum(),
                )
            if not was_clean:
                name = "end" if is_clean else "inside"
                totals.update({name: 1, f"{name}_change": np.mean((error - previous) ** 2)})
            previous, was_clean = error, is_clean
    return totals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clips", nargs="+", type=Path)
    parser.add_argument("--presets", nargs="+", default=["balanced", "best"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[11])
    args, totals = parser.parse_args(), defaultdict(Counter)
    with TemporaryDirectory() as folder:
        whole, damaged = Path(folder, "clean.ts"), Path(folder, "damaged.ts")
        for clip in args.clips:
            frames = excerpt(clip, PICTURES, WIDEST)
            for coding, kind, rate in SCENARIOS.values():
                clean = {f.pts: luma(f) for f in plain_frames(write(frames, coding, whole))}
                for seed in args.seeds:
                    damage_file(whole, damaged, Damage(kind, rate, seed=seed), overwrite=True)
                    for preset in args.presets:
                        totals[preset].update(count(damaged, clean, preset))
    print("| preset | recall | visibly wrong | not exact | covered | flicker | jump |")
    print("|---" * 7 + "|")
    for preset, t in totals.items():
        shares = (
            ("found", "wrong"),
            ("found", "covered"),
            ("inexact", "covered"),
            ("covered", "blocks"),
        )
        cells = [f"{t[part] / t[whole]:.1%}" for part, whole in shares]
        cells += [f"{t[f'{name}_change'] / t[name]:.1f}" for name in ("inside", "end")]
        print(f"| {preset} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
