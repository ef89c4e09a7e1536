"""`fse-codec inpaint`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from fse_codec.cli.options import overwrite_option
from fse_codec.errors import InvalidInputError
from fse_codec.extrapolation.parameters import FFT_SIZES, METHODS, PRESETS

_FILE = click.Path(path_type=Path)


@click.command("inpaint")
@click.argument("image_path", metavar="IMAGE", type=_FILE)
@click.argument("mask_path", metavar="MASK", type=_FILE)
@click.option("-o", "--output", type=_FILE, required=True, help="The image to write.")
@click.option("--invert", is_flag=True, help="Fill where the mask is black or transparent.")
@click.option(
    "--grow",
    type=click.IntRange(min=0),
    default=0,
    metavar="PIXELS",
    help="Widen the mask, to take in the fringe of what it covers.",
)
@click.option(
    "--preset",
    type=click.Choice(list(PRESETS)),
    default="balanced",
    show_default=True,
    help="The options below replace its values.",
)
@click.option("--method", type=click.Choice(METHODS), help="How projections are compensated.")
@click.option("--gamma", type=float, help="Share of a projection that FOFSE takes, in (0, 1].")
@click.option("--rho", type=float, help="Decay of the weights per pixel of distance, in (0, 1].")
@click.option("--iterations", type=int, help="Most basis functions selected per block.")
@click.option("--fft-size", type=click.Choice(FFT_SIZES), help="Side of the transform.")
@click.option("--support", type=int, help="Width of the frame of pixels around a block.")
@click.option("--block", type=int, help="Side of the squares in which holes are filled.")
@overwrite_option
def command(
    image_path: Path,
    mask_path: Path,
    output: Path,
    invert: bool,
    grow: int,
    overwrite: bool,
    **settings: Any,
) -> None:
    """Fill the pixels of IMAGE where MASK is white, or painted on a transparent background.

    The other pixels, the bit depth and the channels are kept.
    """
    from fse_codec.evaluation import images
    from fse_codec.extrapolation.image import extrapolate
    from fse_codec.writing.files import check_output

    check_output(output, inputs=(image_path, mask_path), overwrite=overwrite)
    still = images.read_image(image_path)
    mask = images.read_mask(mask_path, invert=invert, grow=grow)
    height, width = still.pixels.shape[:2]
    if mask.shape != (height, width):
        raise InvalidInputError(
            f"{mask_path} is {mask.shape[1]}x{mask.shape[0]}, but {image_path} is {width}x{height}"
        )
    images.check_format(output, still)
    filled = still._replace(pixels=extrapolate(still.pixels, mask, **settings))
    images.write_image(output, filled, overwrite=overwrite)
    click.echo(f"{output}: filled {mask.sum():,} of {mask.size:,} pixels ({mask.mean():.1%})")
