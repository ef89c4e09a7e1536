"""The standards' mode sets behind one interface."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from fse_codec.intra import h264, hevc
from fse_codec.intra.references import References


@dataclass(frozen=True, eq=False)
class Standard:
    """One standard's intra tools at one block size."""

    mode_count: int
    predict_modes: Callable[[References], np.ndarray]
    allowed_modes: Callable[[int, bool, bool], list[bool]]
    probable_modes: Callable[[int | None, int | None], tuple[int, ...]]
    direction: Callable[[int, int], tuple[int, int]]
    # The modes without a direction, with the planar one first if there is one.
    smooth_modes: tuple[int, ...]
    sine_transform: bool = False

    def predict(self, blocks: list[References]) -> tuple[np.ndarray, np.ndarray]:
        """Predictions (n, modes, size, size), and which modes are allowed (n, modes)."""
        allowed = [self.allowed_modes(b.size, b.has_left, b.has_top) for b in blocks]
        return np.array([self.predict_modes(block) for block in blocks]), np.array(allowed)


@cache
def standards_at(size: int) -> dict[str, Standard]:
    """The standards that predict blocks of this size, by name."""
    standards = {}
    if size in h264.MODE_COUNTS:
        standards["h264"] = Standard(
            h264.MODE_COUNTS[size],
            h264.predict_modes,
            h264.allowed_modes,
            h264.probable_modes if size < 16 else lambda left, above: (),
            h264.direction,
            (h264.PLANE, h264.DC) if size == 16 else (h264.DC,),
        )
    standards["hevc"] = Standard(
        hevc.MODE_COUNT,
        hevc.predict_modes,
        hevc.allowed_modes,
        hevc.probable_modes,
        hevc.direction,
        (hevc.PLANAR, hevc.DC),
        sine_transform=size == 4,
    )
    return standards
