"""The damage timeline and the quality curve, as inline SVG. Styles come from the page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

from fse_codec.evaluation.comparison.quality import MAX_PSNR
from fse_codec.evaluation.comparison.result import DECODERS, WITHHELD, Moment
from fse_codec.picture import Status

LEFT, PLOT_WIDTH, RIGHT = 64, 900, 36  # In the SVG's units, which are about pixels.
TOP, AXIS_HEIGHT = 10, 24
TIME_LABELS = 7
BY_SEVERITY = [Status.CLEAN, Status.INHERITED, Status.CONCEALED, Status.SYNTHESIZED, WITHHELD]


def timeline(moments: Sequence[Moment]) -> str:
    """A strip coloured by status, under bars for the damaged macroblocks."""
    bars, strip = 70, 18
    columns = _columns(moments)
    width = PLOT_WIDTH / len(columns)
    most = max(1, *(moment.damaged_macroblocks for moment in moments))
    shapes = [_grid_line(TOP, f"{most}"), _grid_line(TOP + bars, "0")]
    for number, column in enumerate(columns):
        status = max((moment.status for moment in column), key=BY_SEVERITY.index)
        blocks = max(moment.damaged_macroblocks for moment in column)
        height, x = bars * blocks / most, LEFT + number * width
        box = f'class="{status}" x="{x:.2f}" width="{width:.2f}"'
        shapes.append(
            f"<g><title>{column[0].time:.3f} s: {status}, {blocks} macroblocks</title>"
            f'<rect {box} y="{TOP + bars - height:.1f}" height="{height:.1f}"/>'
            f'<rect {box} y="{TOP + bars + 4}" height="{strip}"/></g>'
        )
    return _chart("Damage timeline", shapes, moments, bars + 4 + strip)


def quality_curve(moments: Sequence[Moment]) -> str:
    """PSNR by decoder. Identical pictures sit on a line of their own at the top."""
    height = 220
    finite = [q.psnr for moment in moments for q in moment.quality.values() if q.psnr < MAX_PSNR]
    step = 5 if max(finite, default=0) - min(finite, default=0) < 30 else 10
    low = step * math.floor(min(finite, default=40) / step)
    high = step * math.floor(max(finite, default=40) / step + 1)
    top = high + step * any(q.psnr == MAX_PSNR for m in moments for q in m.quality.values())

    def y(psnr: float) -> float:
        return TOP + height * (top - min(psnr, top)) / (top - low)

    shapes = [
        _grid_line(y(level), "identical" if level > high else f"{level} dB")
        for level in range(low, top + 1, step)
    ]
    columns = _columns(moments)
    for name in DECODERS:
        points = " ".join(
            f"{LEFT + PLOT_WIDTH * (number + 0.5) / len(columns):.1f},"
            f"{y(min(moment.quality[name].psnr for moment in column)):.1f}"
            for number, column in enumerate(columns)
        )
        shapes.append(f'<polyline class="{name}" points="{points}"/>')
    return _chart("Luma PSNR over time", shapes, moments, height)


def _columns(moments: Sequence[Moment]) -> list[Sequence[Moment]]:
    """A long clip has several pictures per unit of width; the worst of them is drawn."""
    count = min(len(moments), PLOT_WIDTH)
    edges = [len(moments) * number // count for number in range(count + 1)]
    return [moments[start:end] for start, end in pairwise(edges)]


def _grid_line(y: float, label: str) -> str:
    return (
        f'<line x1="{LEFT}" x2="{LEFT + PLOT_WIDTH}" y1="{y:.1f}" y2="{y:.1f}"/>'
        f'<text x="{LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{label}</text>'
    )


def _chart(label: str, shapes: list[str], moments: Sequence[Moment], height: int) -> str:
    last = len(moments) - 1
    labels = [
        f'<text x="{LEFT + PLOT_WIDTH * (index + 0.5) / len(moments):.1f}" y="{TOP + height + 18}" '
        f'text-anchor="middle">{moments[index].time:.2f} s</text>'
        for index in sorted({last * number // (TIME_LABELS - 1) for number in range(TIME_LABELS)})
    ]
    size = f"{LEFT + PLOT_WIDTH + RIGHT} {TOP + height + AXIS_HEIGHT}"
    body = "".join(shapes + labels)
    return f'<svg role="img" aria-label="{label}" viewBox="0 0 {size}">{body}</svg>'
