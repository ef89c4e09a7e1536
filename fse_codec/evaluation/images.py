"""Image and mask files, read and written without losing depth."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from fse_codec.errors import InputNotFoundError, InvalidInputError, ReadError
from fse_codec.writing.files import new_output

_NUMPY_MAGIC = b"\x93NUMPY"
_PLAIN_MODES = ("L", "LA", "RGB", "RGBA", "I", "F")
# Pillow cuts 16-bit colour to 8 bits, so those files go through FFmpeg's codecs.
_DEEP_CODECS = {"PNG": "png", "TIFF": "tiff", "PPM": "ppm"}
_DEEP_FORMATS = {3: "rgb48", 4: "rgba64"}
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}


class Still(NamedTuple):
    """An image, upright as a viewer shows it."""

    pixels: np.ndarray  # (height, width) or (height, width, channels)
    icc_profile: bytes | None = None


def read_image(path: Path) -> Still:
    """Read what Pillow reads, 16-bit colour, or a NumPy array. Palettes become RGB or RGBA."""
    try:
        data = path.read_bytes()
    except FileNotFoundError as error:
        raise InputNotFoundError(f"{path} does not exist") from error
    except OSError as error:
        raise ReadError(f"cannot read {path}: {error.strerror}") from error
    try:
        still = _decode(data)
    except UnidentifiedImageError as error:
        raise InvalidInputError(f"{path} is not an image in a known format") from error
    except MemoryError:
        raise
    except Exception as error:  # The decoders raise many kinds of error on a broken file.
        raise InvalidInputError(f"cannot read {path}: {error}") from error
    pixels = still.pixels
    if pixels.ndim not in (2, 3) or pixels.size == 0 or pixels.dtype.kind not in "buif":
        raise InvalidInputError(f"{path} is no image: it holds {pixels.dtype} {pixels.shape}")
    return still


def read_grey(path: Path) -> np.ndarray:
    """An image's luma as uint8. Floats are taken to run from 0 to 1, unless they go higher."""
    pixels = np.atleast_3d(read_image(path).pixels)
    if not np.isfinite(pixels).all():
        raise InvalidInputError(f"{path} has NaN or infinite pixels")
    if pixels.dtype != np.uint8:
        peak = 65535 if pixels.dtype == np.uint16 else max(pixels.max(), 1)
        pixels = np.rint(pixels.clip(0) / peak * 255).astype(np.uint8)
    if pixels.shape[2] < 3:
        return pixels[..., 0]
    return np.array(Image.fromarray(pixels[..., :3]).convert("L"))


def read_mask(path: Path, *, invert: bool = False, grow: int = 0) -> np.ndarray:
    """True where a mask file is bright, or painted on a transparent background.

    `invert` takes the dark or transparent part instead; `grow` widens it by that many pixels.
    """
    pixels = np.atleast_3d(read_image(path).pixels)
    if not np.isfinite(pixels).all():
        raise InvalidInputError(f"the mask {path} has NaN or infinite pixels")
    has_alpha = pixels.shape[2] in (2, 4)
    brightness = pixels[..., : -1 if has_alpha else None].sum(axis=2, dtype=np.float32)
    alpha = pixels[..., -1]
    if has_alpha and alpha.min() < alpha.max():
        # A soft edge belongs to the hole either way: what shows through it is tainted.
        mask = alpha < alpha.max() if invert else alpha > alpha.min()
        shades = np.unique(brightness[alpha > alpha.min()])
        if len(shades) == 2 and shades[0] == 0:  # black and white: the black is not paint
            mask = ((alpha > alpha.min()) & (brightness > 0)) ^ invert
    else:
        mask = _upper_half(brightness) ^ invert
    if not grow or not mask.any():
        return mask
    from scipy.ndimage import distance_transform_cdt  # Slow to import, and rarely needed.

    return distance_transform_cdt(~mask) <= grow


def _upper_half(values: np.ndarray) -> np.ndarray:
    """Split halfway, which serves 0/1, 0/255, soft brushes and JPEG's ringing alike."""
    low, high = float(values.min()), float(values.max())
    return values > ((low + high) / 2 if low < high else 0)


def check_format(path: Path, still: Still) -> None:
    """Refuse a file type that cannot hold the image's depth and channels; warn if it is lossy."""
    suffix = path.suffix.lower()
    if suffix != ".npy" and suffix not in Image.registered_extensions():
        raise InvalidInputError(f"cannot tell an image format from the name {path}; try .png")
    # Try it on noise, which no lossy format keeps by chance.
    channels, dtype = np.atleast_3d(still.pixels).shape[2], still.pixels.dtype
    trial = np.random.default_rng(0).integers(0, 256, (33, 40, channels)).astype(dtype)
    try:
        with warnings.catch_warnings(action="ignore"):
            back = np.atleast_3d(_decode(_encode(Still(trial), suffix)).pixels)[..., :channels]
    except (OSError, ValueError, TypeError, KeyError):
        back = None
    if back is None or (back.dtype, back.shape) != (dtype, trial.shape):
        fits_png = channels in {"uint8": (1, 2, 3, 4), "uint16": (1, 3, 4)}.get(dtype.name, ())
        raise InvalidInputError(
            f"a {suffix} file cannot hold {channels}-channel {dtype} pixels as they are; "
            f"use {'.png' if fits_png else '.npy'}"
        )
    if (back != trial).any():
        warnings.warn(f"{suffix} is lossy, so known pixels change too", stacklevel=2)


def write_image(path: Path, still: Still, *, overwrite: bool = False) -> None:
    """The format follows the extension, which `check_format` should have accepted."""
    try:
        data = _encode(still, path.suffix)
    except (OSError, ValueError) as error:
        raise InvalidInputError(f"cannot write {path}: {error}") from error
    with new_output(path, overwrite=overwrite) as draft:
        draft.write_bytes(data)


def _decode(data: bytes) -> Still:
    if data.startswith(_NUMPY_MAGIC):
        return Still(np.load(io.BytesIO(data), allow_pickle=False))
    with Image.open(io.BytesIO(data)) as file:
        # A camera's MPO is one photograph with its previews.
        if getattr(file, "n_frames", 1) > 1 and file.format != "MPO":
            raise ValueError("it holds several frames, and only single images are supported")
        profile = file.info.get("icc_profile")
        if _is_deep_colour(file):
            return Still(_decode_deep(data, _DEEP_CODECS[str(file.format)], file.mode), profile)
        deep_grey = file.mode.startswith("I;16") or (file.format, file.mode) == ("PPM", "I")
        image = ImageOps.exif_transpose(file)
    if deep_grey:
        return Still(np.array(image).astype(np.uint16), profile)
    if image.mode in ("CMYK", "LAB"):
        profile = None  # it describes channels that the conversion drops
    if image.has_transparency_data and image.mode not in ("LA", "RGBA"):
        image = image.convert("LA" if image.mode in ("1", "L") else "RGBA")
    elif image.mode not in _PLAIN_MODES:
        image = image.convert("L" if image.mode == "1" else "RGB")
    return Still(np.array(image), profile)


def _is_deep_colour(file: Any) -> bool:
    if file.mode not in ("RGB", "RGBA") or file.format not in _DEEP_CODECS:
        return False
    if file.format == "TIFF":
        return 16 in file.tag_v2.get(258, ())  # BitsPerSample
    layout = file.tile[0][3]
    if file.format == "PPM":
        return isinstance(layout, tuple) and layout[-1] > 255  # the largest value
    return ";16" in layout


def _decode_deep(data: bytes, codec: str, mode: str) -> np.ndarray:
    import av

    decoder: Any = av.CodecContext.create(codec, "r")
    frame, *_ = decoder.decode(av.Packet(data)) + decoder.decode(None)
    return frame.to_ndarray(format=_DEEP_FORMATS[len(mode)] + "le")


def _encode(still: Still, suffix: str) -> bytes:
    pixels, buffer = still.pixels, io.BytesIO()
    if suffix.lower() == ".npy":
        np.save(buffer, pixels)
        return buffer.getvalue()
    file_format = Image.registered_extensions()[suffix.lower()]
    if pixels.shape[2:] == (1,):
        pixels = pixels[..., 0]
    if pixels.ndim == 3 and pixels.dtype == np.uint16:
        return _encode_deep(pixels, _DEEP_CODECS[file_format])
    options = _SAVE_OPTIONS.get(file_format, {})
    Image.fromarray(pixels).save(buffer, file_format, icc_profile=still.icc_profile, **options)
    return buffer.getvalue()


def _encode_deep(pixels: np.ndarray, codec: str) -> bytes:
    import av

    layout = _DEEP_FORMATS[pixels.shape[2]] + ("le" if codec == "tiff" else "be")
    encoder: Any = av.CodecContext.create(codec, "w")
    encoder.height, encoder.width, encoder.pix_fmt = *pixels.shape[:2], layout
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), format=layout)
    return b"".join(map(bytes, encoder.encode(frame) + encoder.encode(None)))
