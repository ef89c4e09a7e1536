"""A comparison as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import io
from collections import Counter
from html import escape
from importlib.resources import files
from string import Template

import av
import numpy as np
from PIL import Image

from fse_codec.evaluation.comparison import charts
from fse_codec.evaluation.comparison.result import DECODERS, Comparison, Exhibit
from fse_codec.ffmpeg.filtering import FilterChain

MAX_IMAGE_WIDTH = 1280
JPEG_QUALITY = 92  # High enough that JPEG's blocks are not taken for damage.
TINTS = {"mask": (255, 0, 255, 100), "spread": (255, 190, 0, 64)}


def render_page(comparison: Comparison) -> str:
    facts = {
        "Reference": comparison.reference or "none, so quality is not measured",
        "Video": f"{comparison.codec}, {len(comparison.moments)} pictures",
        "Preset": comparison.preset,
    }
    counts = Counter(moment.status for moment in comparison.moments)
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return Template(template).substitute(
        title=_text(comparison.input),
        facts="".join(
            f"<dt>{_text(key)}</dt><dd>{_text(value)}</dd>"
            for key, value in (*facts.items(), *comparison.metadata.items())
        ),
        scores=_scores(comparison),
        timeline=charts.timeline(comparison.moments),
        statuses=_legend({s: f"{counts[s]} {s}" for s in charts.BY_SEVERITY if counts[s]}),
        curve=_curve(comparison),
        exhibits="".join(_exhibit(exhibit, comparison.aspect) for exhibit in comparison.exhibits)
        or "<p>No picture is damaged.</p>",
    )


def _text(value: str) -> str:
    """File names need not be valid Unicode."""
    return escape(value.encode("utf-8", "replace").decode())


def _legend(labels: dict[str, str]) -> str:
    items = "".join(f'<li><i class="{name}"></i>{label}</li>' for name, label in labels.items())
    return f'<ul class="legend">{items}</ul>'


def _scores(comparison: Comparison) -> str:
    quality, rows = comparison.quality, []
    for name, label in DECODERS.items():
        scores = [f"{quality[name].psnr:.2f} dB", f"{quality[name].ssim:.4f}"] if quality else []
        cells = "".join(f"<td>{cell}</td>" for cell in (*scores, comparison.withheld[name]))
        rows.append(f"<tr><th>{label}</th>{cells}</tr>")
    if quality:
        rows.append(f'<tr><th>Gain</th><td id="gain">{comparison.gain:+.2f} dB</td></tr>')
    heads = "<th>Luma PSNR</th><th>SSIM</th>" if quality else ""
    return f"<table><tr><td></td>{heads}<th>Pictures withheld</th></tr>{''.join(rows)}</table>"


def _curve(comparison: Comparison) -> str:
    if not comparison.reference:
        return ""
    return f"<h2>Quality</h2>{charts.quality_curve(comparison.moments)}{_legend(DECODERS)}"


def _exhibit(exhibit: Exhibit, aspect: float) -> str:
    moment, ours = exhibit.moment, exhibit.ours
    frames = {"ours": ours.frame if ours else None, "theirs": exhibit.ffmpeg}
    if exhibit.reference:
        frames["reference"] = exhibit.reference
    model = next(frame for frame in frames.values() if frame)
    width = min(model.width, MAX_IMAGE_WIDTH)
    size = width, max(1, round(model.height * width / model.width / aspect))
    layers = [_layer(name, _picture(frame, size)) for name, frame in frames.items()]
    toggles = ["reference"] if exhibit.reference else []
    overlays = {"spread": ours.spread & ~ours.mask, "mask": ours.mask} if ours else {}
    for name, where in overlays.items():
        if where.any():
            tint = Image.fromarray(where[..., None] * np.array(TINTS[name], np.uint8))
            layers.append(_layer(name, tint.resize(size, Image.Resampling.NEAREST)))
            toggles.insert(0, name)
    before, after = (
        f"{label} {moment.quality[name].psnr:.1f} dB" if moment.quality else label
        for name, label in DECODERS.items()
    )
    if exhibit.ffmpeg_withheld:
        before += ", picture withheld"
    boxes = "".join(
        f'<label><input type="checkbox" class="show-{name}"> {name}</label>' for name in toggles
    )
    return (
        f"<figure><figcaption><span><b>Picture {moment.picture}</b> at {moment.time:.3f} s, "
        f"{moment.status}</span>{boxes}</figcaption>"
        f'<div class="stack">{"".join(layers)}<div class="divider"></div>'
        '<input type="range" value="50" aria-label="Border between FFmpeg and fse-codec"></div>'
        f'<p class="sides"><span>{before}</span><span>{after}</span></p></figure>'
    )


def _picture(frame: av.VideoFrame | None, size: tuple[int, int]) -> Image.Image:
    if frame is None:
        return Image.new("RGB", size, "grey")
    return FilterChain([("scale", "{}:{}".format(*size)), ("format", "rgb24")])(frame).to_image()


def _layer(name: str, image: Image.Image) -> str:
    kind, data = "png" if image.mode == "RGBA" else "jpeg", io.BytesIO()
    image.save(data, kind, quality=JPEG_QUALITY)
    encoded = base64.b64encode(data.getvalue()).decode()
    return f'<img class="{name}" alt="{name}" src="data:image/{kind};base64,{encoded}">'
