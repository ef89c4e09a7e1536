"""One picture of a run, as the backward repair is given it."""

from __future__ import annotations

from dataclasses import dataclass

from fse_codec.concealment.scene import Floats, Mask, Planes


@dataclass(frozen=True, eq=False)
class Link:
    """Its grids have one entry per 8x8 cell, and its planes' time counts the pictures."""

    planes: Planes
    serial: int | None
    """Its place in decoding order; None if it was made up between two others."""
    spread: Mask
    """The cells that may be changed. A clean picture has none."""
    trace: Floats
    """The share of each cell that goes back to made-up pixels."""
    holes: Mask
    """The cells that were made up in this very picture."""
    drifts: bool = False
    """Its holes arrived, but were replaced because their vectors had gone astray."""
    intra: bool = False
    borrows_motion: bool = False
    """Its vectors are predicted from another picture's, so they may go astray unnoticed."""

    @property
    def is_clean(self) -> bool:
        return not self.spread.any()

    @property
    def is_key(self) -> bool:
        """It inherits no error."""
        return self.intra or self.is_clean
