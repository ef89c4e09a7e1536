"""The verdict on FOFSE as an intra predictor, with the anchor set beside x265.

    python benchmarks/intra.py FOLDER PICTURE... [--curves FILE.png] [--predictor FILE.py:FUNCTION]

A video stands for its first frame. Reports and streams are kept in FOLDER, and a picture that is
there is not coded again. Everything runs on one thread, and times are CPU times.
"""

import os

os.environ.update(NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import json
import time
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import av
import click
import numpy as np

from fse_codec.evaluation.intra_study.bd_rate import Curve, bd_rate
from fse_codec.evaluation.intra_study.frames import IMAGE_SUFFIXES, read_luma
from fse_codec.evaluation.intra_study.loading import load_predictor
from fse_codec.evaluation.intra_study.settings import DEFAULT_QPS, Settings
from fse_codec.evaluation.intra_study.streams import stream_paths
from fse_codec.evaluation.intra_study.study import run_study
from fse_codec.intra import decode_stream

FIRST = slice(0, 1)
TIMED_QP = 27
# No loop filters, no lower QP for intra pictures, and no text about the encoder in the stream.
X265 = "log-level=none:pools=none:frame-threads=1:keyint=1:no-deblock=1:no-sao=1:ipratio=1:info=0"
COLUMNS = {
    "FOFSE": "{:+.2f}%",
    "placebo": "{:+.2f}%",
    "anchor against x265": "{:+.1f}%",
    "study s": "{:.0f}",
    "decode anchor ms/Mpx": "{:.0f}",
    "decode FOFSE ms/Mpx": "{:.0f}",
    "FFmpeg HEVC ms/Mpx": "{:.0f}",
}


def x265_stream(plane: np.ndarray, qp: int) -> bytes:
    encoder = av.CodecContext.create("libx265", "w")
    encoder.height, encoder.width = plane.shape
    encoder.pix_fmt, encoder.framerate, encoder.time_base = "gray", Fraction(25), Fraction(1, 25)
    encoder.options = {"preset": "veryslow", "tune": "psnr", "x265-params": f"{X265}:qp={qp}"}
    packets = [*encoder.encode(av.VideoFrame.from_ndarray(plane, "gray")), *encoder.encode(None)]
    return b"".join(map(bytes, packets))


def decode_hevc(stream: bytes) -> np.ndarray:
    decoder = av.CodecContext.create("hevc", "r")
    decoder.thread_count = 1
    (frame,) = [*decoder.decode(av.Packet(stream)), *decoder.decode(None)]
    return frame.to_ndarray()


def x265_curve(plane: np.ndarray, folder: Path) -> Curve:
    curve = []
    for qp in DEFAULT_QPS:
        path = folder / f"x265-qp{qp}.265"
        if not path.exists():
            path.write_bytes(x265_stream(plane, qp))
        error = np.mean((decode_hevc(path.read_bytes()) - plane.astype(float)) ** 2)
        curve.append((8 * path.stat().st_size / plane.size, 10 * np.log10(255**2 / error)))
    return curve


def study(picture: Path, folder: Path, settings: Settings) -> dict[str, Any]:
    path = folder / "report.json"
    if not path.exists():
        start = time.process_time()
        report = run_study(
            str(picture),
            settings,
            frames=FIRST,
            picture_folder=folder,
            stream_folder=folder,
            overwrite=True,
        )
        path.write_text(json.dumps(report | {"seconds": time.process_time() - start}))
    return json.loads(path.read_text())


def least_seconds(work: Callable[[], object]) -> float:
    """The faster of two runs, as the first may load kernels."""
    seconds = []
    for _ in range(2):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def measure(
    picture: Path, folder: Path, settings: Settings
) -> tuple[list[float], dict[str, Curve]]:
    """The figures in the order of `COLUMNS`, and the curves by name."""
    (luma,) = read_luma(str(picture), FIRST)
    if luma.bit_depth != 8:
        raise click.ClickException(f"{picture} has {luma.bit_depth} bits; x265 is run at 8")
    report = study(picture, folder, settings)
    loop = report["clip"]["closed_loop"]
    points = [*loop["curves"].values(), loop["placebo_curve"]]
    curves: dict[str, Curve] = {
        name: [(point["bits_per_pixel"], point["psnr_db"]) for point in curve]
        for name, curve in zip(("anchor", "FOFSE", "placebo"), points, strict=True)
    }
    curves["x265"] = x265_curve(luma.plane, folder)
    paths = stream_paths(folder, 0, settings)
    decodes = [
        partial(decode_stream, paths[coder, TIMED_QP].read_bytes(), settings.predictor)
        for coder in ("hevc", "hevc+fofse")
    ]
    decodes.append(partial(decode_hevc, (folder / f"x265-qp{TIMED_QP}.265").read_bytes()))
    figures = [
        loop["bd_rate_percent"],
        loop["placebo_bd_rate_percent"],
        bd_rate(curves["x265"], curves["anchor"]),
        report["seconds"],
        *(1e9 * least_seconds(decode) / luma.plane.size for decode in decodes),
    ]
    return [np.nan if figure is None else figure for figure in figures], curves


def draw(curves: dict[str, dict[str, Curve]], path: Path) -> None:
    """Each picture's curves, and below them each coder's rate against the anchor's."""
    from matplotlib.figure import Figure
    from scipy.interpolate import PchipInterpolator

    styles = {"anchor": "#56b4e9", "FOFSE": "#d55e00", "placebo": "#009e73", "x265": "#777777"}
    figure = Figure(figsize=(2.7 * len(curves), 5.2), dpi=100, layout="constrained")
    panels = figure.subplots(2, len(curves), sharex="col", sharey="row", squeeze=False)
    for (name, coders), (above, below) in zip(curves.items(), panels.T, strict=True):
        rates, psnrs = np.array(sorted(coders["anchor"])).T
        log_anchor = PchipInterpolator(psnrs, np.log(rates))
        for coder, colour in styles.items():
            rates, psnrs = np.array(coders[coder]).T
            change = 100 * np.expm1(np.log(rates) - log_anchor(psnrs))
            above.plot(psnrs, rates, ".-", color=colour, label=coder, linewidth=1)
            below.plot(psnrs, change, ".-", color=colour)
        above.set_title(name)
        below.set_xlabel("Luma PSNR (dB)")
        above.grid(alpha=0.3)
        below.grid(alpha=0.3)
    panels[0, 0].set_ylabel("Bits per pixel")
    panels[1, 0].set_ylabel("Rate against the anchor (%)")
    panels[0, 0].legend()
    figure.savefig(path)


def print_row(label: str, figures: Any) -> None:
    cells = [style.format(figure) for style, figure in zip(COLUMNS.values(), figures, strict=True)]
    click.echo(f"| {label} | {' | '.join(cells)} |")


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.argument("pictures", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--curves", "chart", type=click.Path(path_type=Path), help="Draw the first four.")
@click.option("--predictor", metavar="FILE.py:FUNCTION", help="Measure this in FOFSE's place.")
def main(folder: Path, pictures: list[Path], chart: Path | None, predictor: str | None) -> None:
    settings = Settings(
        "auto", "hevc", DEFAULT_QPS, load_predictor(predictor) if predictor else None
    )
    click.echo(f"| picture | {' | '.join(COLUMNS)} |\n|---|{'--:|' * len(COLUMNS)}")
    groups: dict[str, list[list[float]]] = {}
    curves = {}
    for picture in pictures:
        place = folder / (settings.predictor_name or "fofse") / picture.name
        figures, curves[picture.stem] = measure(picture, place, settings)
        print_row(picture.stem, figures)
        kind = "images" if picture.suffix.lower() in IMAGE_SUFFIXES else "first frames"
        groups.setdefault(kind, []).append(figures)
    for kind, rows in groups.items():
        print_row(f"mean of the {kind}", np.mean(rows, axis=0))
    if chart:
        draw(dict(list(curves.items())[:4]), chart)


if __name__ == "__main__":
    main()
