"""One CSV row per block."""

import csv
from typing import TextIO

import numpy as np

from fse_codec.evaluation.intra_study.analysis import Analysis
from fse_codec.intra.coder.encoder import CodedPlane
from fse_codec.intra.coder.site import Use
from fse_codec.intra.measures import decibels
from fse_codec.intra.standards import standards_at


def write_blocks(file: TextIO, frame: Analysis, *, header: bool) -> None:
    columns = _columns(frame)
    writer = csv.writer(file, lineterminator="\n")
    if header:
        writer.writerow(columns)
    writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))


def _columns(frame: Analysis) -> dict[str, np.ndarray]:
    standards = standards_at(frame.blocks.size)

    def named(modes: np.ndarray, coder: str) -> np.ndarray:
        fofse = standards[coder.removesuffix("+fofse")].mode_count
        return np.where(modes == fofse, "fofse", modes.astype(str))

    columns = {
        "frame": np.full(len(frame.blocks), frame.luma.index),
        "y": frame.blocks.ys,
        "x": frame.blocks.xs,
        "pixels": frame.pixels,
        "contrast": frame.contrast.round(2),
    }
    for name, predicted in frame.predicted.items():
        if name.removesuffix("+fofse") in standards:
            columns[f"{name}_mode"] = named(predicted.modes, name)
        gains = map(decibels, frame.signal_energy.tolist(), predicted.sse.tolist())
        columns[f"{name}_sse"] = predicted.sse
        columns[f"{name}_mse"] = (predicted.sse / frame.pixels).round(3)
        columns[f"{name}_satd"] = predicted.satd
        columns[f"{name}_gain_db"] = np.array(["" if g is None else f"{g:.2f}" for g in gains])
    # The placebo and the sizes come last, so that a script may rely on the others' positions.
    sizes = {}
    for (coder, qp), coded in frame.coded.items():
        leaves, bits = _on_grid(coded, frame)
        extra = coder.partition("+")[2]
        modes = np.where(leaves["use"] == Use.NONE, leaves["mode"].astype(str), extra)
        columns[f"qp{qp}_{coder}_mode"] = modes
        columns[f"qp{qp}_{coder}_bits"] = bits.round(2)
        columns[f"qp{qp}_{coder}_sse"] = frame.coding_errors((coder, qp))
        sizes[f"qp{qp}_{coder}_size"] = leaves["size"]
    return columns | sizes


def _on_grid(coded: CodedPlane, frame: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """For each of the frame's blocks, the leaf at its top left, and its part of the stream.

    A leaf's bits are spread over its pixels, and those of the header over the whole picture.
    """
    owners = coded.owners()
    bits = coded.leaves["mode_bits"] + coded.leaves["level_bits"]
    per_pixel = (bits / np.bincount(owners.ravel()))[owners]
    per_pixel += (8 * len(coded.stream) - bits.sum()) / owners.size
    blocks = frame.blocks
    rows = np.add.reduceat(per_pixel, np.unique(blocks.ys), axis=0)
    sums = np.add.reduceat(rows, np.unique(blocks.xs), axis=1)
    return coded.leaves[owners[blocks.ys, blocks.xs]], sums.ravel()
