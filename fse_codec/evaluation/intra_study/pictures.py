"""Pictures of one frame's predictions, and of the clip's rate-distortion curves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image

from fse_codec.errors import MissingExtraError
from fse_codec.evaluation.intra_study.analysis import Analysis
from fse_codec.evaluation.intra_study.settings import Settings, title
from fse_codec.intra.coder.site import Use
from fse_codec.intra.standards import standards_at

try:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.colors import to_rgb
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
except ImportError as error:
    raise MissingExtraError("pictures need matplotlib: pip install 'fse-codec[plots]'") from error

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
_ORANGE, _BLUE, _YELLOW, _GREEN = "#d55e00", "#56b4e9", "#f0e442", "#009e73"
_RESIDUAL_GAIN = 2


def picture_names(settings: Settings) -> list[str]:
    """The file names, in the order in which `draw_pictures` yields."""
    planes = [f"{k}-{n}" for n in ("fofse", settings.anchor) for k in ("prediction", "residual")]
    curves = ["rate-distortion", "partition"] if settings.qps else []
    return [f"{name}.png" for name in (*planes, "modes", *curves)]


def draw_pictures(
    frame: Analysis, settings: Settings, closed_loop: dict[str, Any] | None
) -> Iterator[Image.Image]:
    scale = 1 << (frame.luma.bit_depth - 8)
    for name in ("fofse", settings.anchor):
        prediction = frame.predicted[name].prediction.astype(np.int32)
        yield _grey(prediction // scale)
        yield _grey(128 + _RESIDUAL_GAIN * (frame.luma.plane - prediction) // scale)
    yield _render(_mode_map(frame, settings))
    if closed_loop:
        yield _render(_curves(closed_loop, settings))
        yield _render(_partition(frame, settings))


def _grey(plane: np.ndarray) -> Image.Image:
    return Image.fromarray(plane.clip(0, 255).astype(np.uint8))


def _render(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _mode_map(frame: Analysis, settings: Settings) -> Figure:
    plane, size = frame.luma.plane, settings.size
    smooth_modes = standards_at(size)[settings.anchor].smooth_modes
    is_smooth = np.isin(frame.predicted[settings.anchor].modes, smooth_modes)
    kinds = np.where(frame.fofse_wins(settings.anchor), 0, 1 + is_smooth)
    height, width = plane.shape
    kinds = kinds.reshape(-(-height // size), -1).repeat(size, 0).repeat(size, 1)[:height, :width]
    coder = title(f"{settings.anchor}+fofse", settings.predictor_name)
    extra = title("fofse", settings.predictor_name)
    legend = [(extra, _ORANGE), ("directional", _BLUE), ("DC or planar", _YELLOW)]
    heading = f"Least residual energy: {coder}, {size}x{size}"
    return _figure(_tinted(frame, kinds, legend), heading, legend)


def _partition(frame: Analysis, settings: Settings) -> Figure:
    """The blocks that the closed loop chose at the middle QP."""
    coder, qp = f"{settings.anchor}+fofse", settings.qps[len(settings.qps) // 2]
    coded, extra = frame.coded[coder, qp], title("fofse", settings.predictor_name)
    legend = {
        Use.NONE: ("standard mode", _BLUE),
        Use.AVERAGED: (f"mode averaged with {extra}", _YELLOW),
        Use.ALONE: (f"{extra} alone", _ORANGE),
    }
    owners = coded.owners()
    image = _tinted(frame, coded.leaves["use"][owners], [legend[use] for use in Use])
    image[(np.diff(owners, axis=0, prepend=0) != 0) | (np.diff(owners, prepend=0) != 0)] *= 0.7
    heading = f"Coded blocks: {title(coder, settings.predictor_name)}, QP {qp}"
    return _figure(image, heading, list(legend.values()))


def _tinted(frame: Analysis, kinds: np.ndarray, legend: list[tuple[str, str]]) -> np.ndarray:
    tint = np.array([to_rgb(colour) for _, colour in legend], np.float32)[kinds]
    grey = frame.luma.plane[..., None] / np.float32(1 << frame.luma.bit_depth)
    return 0.55 * grey + 0.45 * tint


def _figure(image: np.ndarray, heading: str, legend: list[tuple[str, str]]) -> Figure:
    height, width, _ = image.shape
    inches = np.clip(np.array([width, height]) / 100, (6.4, 1), 20)
    figure = Figure(figsize=(inches[0], inches[1] + 0.8), dpi=100, layout="constrained")
    axes = figure.subplots()
    axes.imshow(image)
    axes.set_axis_off()
    axes.set_title(heading)
    handles = [Patch(color=colour, label=label) for label, colour in legend]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _curves(closed_loop: dict[str, Any], settings: Settings) -> Figure:
    figure = Figure(figsize=(6.4, 4), dpi=100, layout="constrained")
    axes = figure.subplots()
    curves = [*closed_loop["curves"].values(), closed_loop["placebo_curve"]]
    changes = [None, closed_loop["bd_rate_percent"], closed_loop["placebo_bd_rate_percent"]]
    styles = (("o-", _BLUE), ("x--", _ORANGE), ("+:", _GREEN))
    for coder, curve, change, (style, colour) in zip(
        settings.coders, curves, changes, styles, strict=True
    ):
        points = np.array([(p["bits_per_pixel"], p["psnr_db"]) for p in curve], float)
        saving = "" if change is None else f", BD-rate {change:+.2f}%"
        axes.plot(
            *points.T, style, color=colour, label=title(coder, settings.predictor_name) + saving
        )
    axes.set(xlabel="Bits per pixel", ylabel="Luma PSNR (dB)")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
