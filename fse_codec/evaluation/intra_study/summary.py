"""From blocks to the figures of a frame or a clip.

A tally holds only sums, so a clip's tally is the sum of its frames'.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from fse_codec.evaluation.intra_study.analysis import Analysis
from fse_codec.evaluation.intra_study.bd_rate import bd_rate
from fse_codec.evaluation.intra_study.settings import Settings
from fse_codec.intra.blocks import BLOCK_SIZES
from fse_codec.intra.coder.site import Use
from fse_codec.intra.measures import decibels
from fse_codec.intra.standards import standards_at

# Lower bounds of a block's standard deviation, on the 8-bit scale.
CONTRAST_CLASSES = (0, 2, 8, 32)


class Tally:
    def __init__(self, settings: Settings, bit_depth: int):
        self._settings = settings
        self._peak = (1 << bit_depth) - 1
        self._predictors: list[str] = []
        self._sums: dict[object, Any] = defaultdict(int)

    def add(self, frame: Analysis) -> None:
        sums, settings = self._sums, self._settings
        self._predictors = list(frame.predicted)
        sums["blocks"] += len(frame.blocks)
        sums["pixels"] += frame.luma.plane.size
        sums["signal"] += frame.signal_energy.sum().item()
        for name, predicted in frame.predicted.items():
            sums[name, "sse"] += predicted.sse.sum().item()
            sums[name, "satd"] += predicted.satd.sum().item()
        for name in standards_at(settings.size):
            sums[name, "wins"] += frame.fofse_wins(name).sum().item()
        classes = np.take(CONTRAST_CLASSES, np.digitize(frame.contrast, CONTRAST_CLASSES) - 1)
        for bound in CONTRAST_CLASSES:
            wins = frame.fofse_wins(settings.anchor)[classes == bound]
            sums[bound, "blocks"] += len(wins)
            sums[bound, "wins"] += wins.sum().item()
        for run, coded in frame.coded.items():
            sizes, uses = coded.leaves["size"], coded.leaves["use"]
            sums[run, "sse"] += frame.coding_errors(run).sum().item()
            sums[run, "bytes"] += len(coded.stream)
            sums[run, "mode_bits"] += coded.leaves["mode_bits"].sum().item()
            sums[run, "leaves"] += len(sizes)
            sums[run, "wins"] += (uses != Use.NONE).sum().item()
            for size in BLOCK_SIZES:
                sums[run, size] += (sizes == size).sum().item()

    def summary(self) -> dict[str, Any]:
        """The figures as they appear in the JSON report."""
        return {
            "blocks": self._sums["blocks"],
            "pixels": self._sums["pixels"],
            "open_loop": {name: self._predictor(name) for name in self._predictors},
            "by_contrast": [self._contrast_class(bound) for bound in CONTRAST_CLASSES],
            "closed_loop": self._closed_loop() if self._settings.qps else None,
        }

    def _predictor(self, name: str) -> dict[str, Any]:
        sums = self._sums
        sse = sums[name, "sse"]
        figures = {
            "sse": sse,
            "mse": sse / sums["pixels"],
            "satd": sums[name, "satd"],
            "gain_db": decibels(sums["signal"], sse),
        }
        standard, joined, _ = name.partition("+")
        if joined:
            before = sums[standard, "sse"]
            figures["fofse_share"] = sums[standard, "wins"] / sums["blocks"]
            figures["energy_removed"] = 1 - sse / before if before else 0.0
        return figures

    def _contrast_class(self, bound: int) -> dict[str, Any]:
        blocks = self._sums[bound, "blocks"]
        share = self._sums[bound, "wins"] / blocks if blocks else None
        return {"from": bound, "blocks": blocks, "fofse_share": share}

    def _closed_loop(self) -> dict[str, Any]:
        settings = self._settings
        curves = {
            coder: [self._point(coder, qp) for qp in settings.qps] for coder in settings.coders
        }
        anchor, test, placebo = ([(p["bits"], p["psnr_db"]) for p in c] for c in curves.values())
        _, placebo_curve = curves.popitem()
        return {
            "rate": "coded",
            "curves": curves,
            "bd_rate_percent": bd_rate(anchor, test),
            "placebo_curve": placebo_curve,
            "placebo_bd_rate_percent": bd_rate(anchor, placebo),
        }

    def _point(self, coder: str, qp: int) -> dict[str, Any]:
        sums, run = self._sums, (coder, qp)
        bits = 8.0 * sums[run, "bytes"]
        return {
            "qp": qp,
            "bits": bits,
            "stream_bytes": sums[run, "bytes"],
            "mode_bits": sums[run, "mode_bits"],
            "bits_per_pixel": bits / sums["pixels"],
            "psnr_db": decibels(self._peak**2 * sums["pixels"], sums[run, "sse"]),
            "fofse_share": sums[run, "wins"] / sums[run, "leaves"],
            "blocks_by_size": {str(size): sums[run, size] for size in BLOCK_SIZES},
        }
