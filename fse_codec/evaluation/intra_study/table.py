"""The report as text."""

from collections.abc import Iterator, Sequence
from typing import Any

from fse_codec.evaluation.intra_study.settings import title


def format_table(report: dict[str, Any]) -> str:
    clip, frames, size = report["clip"], report["frames"], report["block_size"]
    first, last = frames[0]["index"], frames[-1]["index"]
    span = f"frame {first}" if first == last else f"frames {first} to {last}"
    predictor = report["predictor"]
    sections = [
        [
            f"{report['input']}, {span}: {report['bit_depth']}-bit luma, "
            f"{clip['blocks']:,} blocks of {size}x{size}"
        ],
        _open_loop(clip["open_loop"], predictor),
        _by_contrast(clip["by_contrast"], title(report["anchor"]), predictor),
    ]
    if clip["closed_loop"]:
        sections.append(_closed_loop(clip["closed_loop"], report))
    return "\n\n".join("\n".join(section) for section in sections)


def _open_loop(predictors: dict[str, Any], predictor: str | None) -> list[str]:
    rows = [("Predictor", "SSE", "Mean", "SATD", "Gain dB", _wins(predictor), "Energy removed")]
    rows += [
        (
            title(name, predictor),
            f"{figures['sse']:,}",
            f"{figures['mse']:.2f}",
            f"{figures['satd']:,}",
            _number(figures["gain_db"], ".2f"),
            _number(figures.get("fofse_share"), ".1%"),
            _number(figures.get("energy_removed"), ".1%"),
        )
        for name, figures in predictors.items()
    ]
    return ["Open loop; a standard uses its best mode in each block", *_aligned(rows)]


def _by_contrast(classes: list[dict[str, Any]], anchor: str, predictor: str | None) -> list[str]:
    ends = [f"to {entry['from']}" for entry in classes[1:]] + ["and up"]
    rows = [("Standard deviation", "Blocks", _wins(predictor))]
    rows += [
        (f"{entry['from']} {end}", f"{entry['blocks']:,}", _number(entry["fofse_share"], ".1%"))
        for entry, end in zip(classes, ends, strict=True)
    ]
    return [f"Against {anchor}, by the block's contrast", *_aligned(rows)]


def _closed_loop(closed_loop: dict[str, Any], report: dict[str, Any]) -> list[str]:
    anchor, predictor = report["anchor"], report["predictor"]
    extra = title("fofse", predictor)
    curves = closed_loop["curves"] | {f"{anchor}+placebo": closed_loop["placebo_curve"]}
    rows = [("Modes", "QP", "Bytes", "Bits/pixel", "PSNR dB", "Bits on modes", "Extra mode")]
    rows += [
        (
            title(coder, predictor),
            str(point["qp"]),
            f"{point['stream_bytes']:,}",
            f"{point['bits_per_pixel']:.4f}",
            _number(point["psnr_db"], ".2f"),
            f"{point['mode_bits'] / point['bits']:.1%}",
            "-" if coder == anchor else f"{point['fofse_share']:.1%}",
        )
        for coder, curve in curves.items()
        for point in curve
    ]
    blocks = (
        "a quadtree from 32x32 to 4x4" if report["partition"] == "quadtree" else "one block size"
    )
    return [
        f"Closed loop with {blocks}; the rate is the size of a stream that was decoded again",
        *_aligned(rows),
        f"BD-rate of adding {extra}: {_verdict(closed_loop['bd_rate_percent'])}",
        f"BD-rate of adding the placebo: {_verdict(closed_loop['placebo_bd_rate_percent'])}",
    ]


def _verdict(change: float | None) -> str:
    if change is None:
        return "undefined; it needs two rising, overlapping curves with no lossless point"
    return f"{change:+.2f}% (negative saves bits)"


def _wins(predictor: str | None) -> str:
    return f"{title('fofse', predictor)} wins"


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *cells in rows:
        yield "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
