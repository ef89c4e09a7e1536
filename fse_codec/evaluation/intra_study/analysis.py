"""Everything that is measured on one picture."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fse_codec.evaluation.intra_study.frames import Luma
from fse_codec.evaluation.intra_study.settings import Settings
from fse_codec.intra import decode_stream
from fse_codec.intra.blocks import Blocks
from fse_codec.intra.coder.encoder import CodedPlane, encode
from fse_codec.intra.coder.stream import Header
from fse_codec.intra.measures import sse
from fse_codec.intra.open_loop import PredictedPlane, predict_plane


@dataclass(frozen=True)
class Analysis:
    """Arrays hold one value per block, in raster order. `coded` is keyed by coder and QP."""

    luma: Luma
    blocks: Blocks
    pixels: np.ndarray
    signal_energy: np.ndarray  # about the picture's mean
    contrast: np.ndarray  # the block's standard deviation, on the 8-bit scale
    predicted: dict[str, PredictedPlane]
    coded: dict[tuple[str, int], CodedPlane]

    def coding_errors(self, run: tuple[str, int]) -> np.ndarray:
        """Each block's squared error after the reconstruction."""
        difference = self.luma.plane.astype(np.int32) - self.coded[run].reconstruction
        errors, inside = self.blocks.read(difference)
        return sse(errors * inside)

    def fofse_wins(self, name: str) -> np.ndarray:
        """Where FOFSE leaves less energy than every mode of the standard `name`."""
        return self.predicted["fofse"].sse < self.predicted[name].sse


def work(luma: Luma, settings: Settings) -> int:
    """How many pixels `analyse` reports as done for this picture."""
    return luma.plane.size * (1 + len(settings.runs))


def analyse(luma: Luma, settings: Settings, advance: Callable[[int], object]) -> Analysis:
    plane, size, bit_depth = luma.plane, settings.size, luma.bit_depth
    headers = {run: settings.header(plane.shape, bit_depth, *run) for run in settings.runs}
    blocks = Blocks.covering(plane.shape, size)
    original, inside = blocks.read(plane)
    return Analysis(
        luma=luma,
        blocks=blocks,
        pixels=inside.sum(axis=(1, 2)),
        signal_energy=np.sum((original - plane.mean()) ** 2, axis=(1, 2), where=inside),
        contrast=original.std(axis=(1, 2), where=inside) / (1 << (bit_depth - 8)),
        predicted=predict_plane(plane, size, bit_depth, advance, settings.predictor),
        coded={run: _code(plane, header, settings, advance) for run, header in headers.items()},
    )


def _code(
    plane: np.ndarray, header: Header, settings: Settings, advance: Callable[[int], object]
) -> CodedPlane:
    """Code the plane. A rate counts only if the decoder gets the same picture from the stream."""
    coded = encode(plane, header, settings.predictor, advance)
    decode_stream(coded.stream, settings.predictor)
    return coded
