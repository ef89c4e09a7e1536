"""Every predictor's residual when it predicts from the original neighbours."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fse_codec.extrapolation.jit import run_parallel
from fse_codec.intra import fofse, hevc
from fse_codec.intra.blocks import Blocks
from fse_codec.intra.function import CausalCaller, Predictor
from fse_codec.intra.measures import satd, sse
from fse_codec.intra.references import Canvas, gather_references
from fse_codec.intra.standards import standards_at


@dataclass(frozen=True)
class PredictedPlane:
    """One predictor's picture, and one value per block in raster order.

    In `modes`, FOFSE is the number after the standard's last mode; a lone predictor has mode 0.
    """

    prediction: np.ndarray
    modes: np.ndarray
    sse: np.ndarray
    satd: np.ndarray


def predict_plane(
    plane: np.ndarray,
    size: int,
    bit_depth: int,
    advance: Callable[[int], object] = lambda pixels: None,
    function: Predictor | None = None,
) -> dict[str, PredictedPlane]:
    """Results for "dc", "fofse", and each standard's best mode, as "hevc" and "hevc+fofse".

    The best mode is the one of least squared error. FOFSE loses ties. A `function` takes its place.
    """
    names = ["dc", "fofse", *(s + extra for s in standards_at(size) for extra in ("", "+fofse"))]
    pictures = {name: np.empty_like(plane) for name in names}
    canvas = Canvas.holding(plane, size, bit_depth)
    call = None if function is None else CausalCaller(function)

    def measure(blocks: Blocks) -> dict[str, tuple[np.ndarray, ...]]:
        original, inside = blocks.read(plane)
        measures: dict[str, tuple[np.ndarray, ...]] = {}
        if call:
            extra = np.array([call(canvas, y, x, size) for y, x in blocks.corners()])
        else:
            extra = fofse.predict(plane, blocks, bit_depth)
        for name, prediction, modes in _predictors(canvas, blocks, original, inside, extra):
            residual = (original - prediction) * inside
            blocks.write(pictures[name], prediction)
            measures[name] = modes, sse(residual), satd(residual)
        advance(int(inside.sum()))
        return measures

    batches = Blocks.covering(plane.shape, size).batches()
    # A user's function is called in coding order, and from one thread.
    parts = list(map(measure, batches)) if call else run_parallel(measure, batches)
    return {
        name: PredictedPlane(pictures[name], *np.hstack([part[name] for part in parts]))
        for name in names
    }


def _predictors(
    canvas: Canvas,
    blocks: Blocks,
    original: np.ndarray,
    inside: np.ndarray,
    extrapolated: np.ndarray,
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    references = [gather_references(canvas, y, x, blocks.size) for y, x in blocks.corners()]
    standards = standards_at(blocks.size)
    candidates = {name: standard.predict(references) for name, standard in standards.items()}
    fofse_errors = sse((original - extrapolated) * inside)

    only_mode = np.zeros(len(blocks), int)
    yield "dc", candidates["hevc"][0][:, hevc.DC], only_mode
    yield "fofse", extrapolated, only_mode
    for name, (predictions, allowed) in candidates.items():
        errors = np.where(allowed, sse((original[:, None] - predictions) * inside[:, None]), np.inf)
        modes = errors.argmin(axis=1)
        best = predictions[np.arange(len(blocks)), modes]
        wins = fofse_errors < errors.min(axis=1)
        yield name, best, modes
        yield (
            f"{name}+fofse",
            np.where(wins[:, None, None], extrapolated, best),
            np.where(wins, standards[name].mode_count, modes),
        )
