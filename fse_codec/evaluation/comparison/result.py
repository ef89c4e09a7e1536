"""The outcome of a comparison, as text and as versioned JSON."""

from __future__ import annotations

from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import av

from fse_codec.evaluation.comparison.quality import Quality
from fse_codec.picture import Picture, Status

COMPARISON_VERSION = 1
WITHHELD = "withheld"  # The status where the reference has a picture and we have none.
DECODERS = {"ffmpeg": "FFmpeg", "fse_codec": "fse-codec"}


@dataclass(frozen=True)
class Moment:
    picture: int
    time: float
    status: str
    damaged_macroblocks: int
    quality: dict[str, Quality]
    """By decoder. Empty without a reference."""


@dataclass(frozen=True)
class Exhibit:
    """One of the worst moments, with its pictures."""

    moment: Moment
    ffmpeg: av.VideoFrame | None
    ours: Picture | None
    reference: av.VideoFrame | None
    ffmpeg_withheld: bool = False


@dataclass
class Comparison:
    input: str
    reference: str | None
    preset: str
    codec: str
    aspect: float
    """Of one sample."""
    metadata: dict[str, str]
    moments: list[Moment] = field(default_factory=list)
    withheld: dict[str, int] = field(default_factory=dict)
    exhibits: list[Exhibit] = field(default_factory=list)

    @property
    def quality(self) -> dict[str, Quality]:
        """By decoder, over the whole clip: the PSNR is that of the mean squared error."""
        return {
            name: Quality(
                fmean(moment.quality[name].mse for moment in self.moments),
                fmean(moment.quality[name].ssim for moment in self.moments),
            )
            for name in (DECODERS if self.reference else ())
        }

    @property
    def gain(self) -> float | None:
        quality = self.quality
        return quality["fse_codec"].psnr - quality["ffmpeg"].psnr if quality else None

    def shortfalls(self, min_psnr: float | None, min_gain: float | None) -> list[str]:
        """A line for each threshold that is missed. Needs a reference."""
        psnr = self.quality["fse_codec"].psnr if self.reference else None
        return [
            f"the {name} is {value:.2f} dB, below {floor:g} dB"
            for name, value, floor in (("PSNR", psnr, min_psnr), ("gain", self.gain, min_gain))
            if floor is not None and value is not None and not value >= floor
        ]

    def summary(self) -> str:
        damaged = sum(moment.status != Status.CLEAN for moment in self.moments)
        lines, quality = (
            [f"{self.input}: {len(self.moments)} pictures, {damaged} not clean"],
            self.quality,
        )
        for name, label in DECODERS.items():
            scores = (
                quality and f"PSNR {quality[name].psnr:.2f} dB, SSIM {quality[name].ssim:.4f}, "
            )
            lines.append(f"  {label:11}{scores or ''}{self.withheld[name]} withheld")
        if quality:
            lines.append(f"  {'gain':11}{self.gain:+.2f} dB")
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        quality, gain = self.quality, self.gain
        return {
            "version": COMPARISON_VERSION,
            "input": self.input,
            "reference": self.reference,
            "codec": self.codec,
            "preset": self.preset,
            **{n: {**_scores(quality.get(n)), "withheld": self.withheld[n]} for n in DECODERS},
            "gain": None if gain is None else round(gain, 3),
            "pictures": [
                {
                    "time": round(moment.time, 6),
                    "status": moment.status,
                    "damaged_macroblocks": moment.damaged_macroblocks,
                    **{name: _scores(moment.quality.get(name)) for name in DECODERS},
                }
                for moment in self.moments
            ],
        }


def _scores(quality: Quality | None) -> dict[str, float | None]:
    if quality is None:
        return {"psnr": None, "ssim": None}
    return {"psnr": round(quality.psnr, 3), "ssim": round(quality.ssim, 5)}
