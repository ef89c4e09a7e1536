"""Decode damaged video, concealing the holes inside the decoding loop with FOFSE."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from fse_codec.errors import ConcealmentUnavailableWarning, FseError

if TYPE_CHECKING:
    from fse_codec import intra
    from fse_codec.decoder import Decoder
    from fse_codec.evaluation.intra_study.study import study_predictor
    from fse_codec.extrapolation.image import extrapolate
    from fse_codec.jobs.batch import process_files
    from fse_codec.jobs.repair import repair
    from fse_codec.jobs.report import Report
    from fse_codec.picture import Cause, Picture, Status
    from fse_codec.plugins.opencv import VideoCapture
    from fse_codec.video import Video, open

__all__ = [
    "Cause",
    "ConcealmentUnavailableWarning",
    "Decoder",
    "FseError",
    "Picture",
    "Report",
    "Status",
    "Video",
    "VideoCapture",
    "extrapolate",
    "intra",
    "open",
    "process_files",
    "repair",
    "study_predictor",
]

# Loaded on first use, so that `--help` waits for neither PyAV nor Numba.
_HOMES = {
    "Cause": "picture",
    "Decoder": "decoder",
    "Picture": "picture",
    "Report": "jobs.report",
    "Status": "picture",
    "Video": "video",
    "VideoCapture": "plugins.opencv",
    "open": "video",
    "process_files": "jobs.batch",
    "repair": "jobs.repair",
    "extrapolate": "extrapolation.image",
    "study_predictor": "evaluation.intra_study.study",
}


def __getattr__(name: str) -> object:
    if name == "intra":
        return import_module("fse_codec.intra")
    if name in _HOMES:
        return getattr(import_module(f"fse_codec.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
