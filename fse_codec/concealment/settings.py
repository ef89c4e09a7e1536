"""What each preset spends on concealment."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from fse_codec.errors import InvalidInputError
from fse_codec.extrapolation.parameters import Parameters

CELL = 8
"""Side in pixels of the squares in which masks and motion are kept."""


@dataclass(frozen=True)
class Settings:
    analysis_pixels: int
    """Pictures are halved for the motion search until they are no larger than this."""
    refinements: int
    """Gauss-Newton steps per pyramid level."""
    smallest_weight: float
    """Estimates with a smaller share of the blend are not computed."""
    spatial: Parameters
    residual: Parameters
    refines_chroma: bool = True
    """Whether FOFSE corrects the blend in every plane, or only in luma."""
    looks_ahead: bool = True
    """Whether the motion vectors of the next H.264 picture of a file are consulted."""
    looks_ahead_in_mpeg2: bool = False
    """The same for large holes in MPEG-2, where it takes three more decodings."""
    reviews_drift: bool = True
    """Whether HEVC pictures that predict their motion from a damaged one are checked."""
    rereads: bool = False
    """Whether that check decodes them again, with motion predicted from other pictures."""
    patient: bool = False
    """Whether a hole just after a key frame waits for the pictures before it, for their motion."""
    tracks_spread: bool = False
    """Whether a second decoder measures where the damage spreads."""
    repairs_backwards: bool = False
    """Whether a file's damaged pictures wait for the next clean one, and are mended from it."""
    temporal: bool = True
    extrapolates: bool = True
    """These two switch off one half of the method, to measure what the other adds."""
    large_picture: int | None = None
    """Pixels above which a cell holds so little detail that less effort gives the same picture."""

    def for_size(self, pixels: int) -> Settings:
        if self.large_picture is None or pixels <= self.large_picture:
            return self
        return replace(self, analysis_pixels=300_000, smallest_weight=0.12, refines_chroma=False)


# The columns are block, support, FFT size, rho, gamma and iterations.
_spatial = partial(
    Parameters, reuse_weight=0.4, low_frequency_bias=1.5, remove_mean=True, steering=0.8
)
_residual = partial(Parameters, low_frequency_bias=2.0, remove_mean=True)

PRESETS = {
    "fast": Settings(
        analysis_pixels=150_000,
        refinements=1,
        smallest_weight=0.12,
        spatial=_spatial(8, 12, 32, 0.72, 0.55, 15, tolerance=0.5),
        residual=_residual(8, 4, 16, 0.74, 0.5, 4, tolerance=1.0),
        refines_chroma=False,
        looks_ahead=False,
        reviews_drift=False,
    ),
    "balanced": Settings(
        analysis_pixels=600_000,
        refinements=2,
        smallest_weight=0.05,
        spatial=_spatial(4, 14, 32, 0.68, 0.55, 30, tolerance=0.25),
        residual=_residual(8, 4, 16, 0.74, 0.5, 12, tolerance=0.3),
        large_picture=1_200_000,
    ),
    "best": Settings(
        analysis_pixels=2_200_000,
        refinements=3,
        smallest_weight=0.01,
        spatial=_spatial(4, 14, 32, 0.68, 0.4, 60, tolerance=0.1),
        residual=_spatial(4, 14, 32, 0.68, 0.55, 30, tolerance=0.1),
        looks_ahead_in_mpeg2=True,
        rereads=True,
        patient=True,
        tracks_spread=True,
        repairs_backwards=True,
    ),
}


def preset_settings(name: str, track_spread: bool = False) -> Settings:
    if name not in PRESETS:
        raise InvalidInputError(f"unknown preset {name!r}: use one of {', '.join(PRESETS)}")
    return replace(PRESETS[name], tracks_spread=True) if track_spread else PRESETS[name]
