"""Calls into the libavcodec and libavutil that PyAV has loaded.

Three facts about memory layout are assumed, and each is checked before anything is written: a PyAV
object holds its C pointer right after its header and Cython's method table; `AVFrame` begins as it
has since FFmpeg 2; and `AVBufferRef` is a handle, a pointer and a size.
"""

from __future__ import annotations

import ctypes
import sys
from contextlib import suppress
from ctypes import POINTER, c_char_p, c_int, c_int64, c_size_t, c_void_p
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import av
import av.codec.context
import av.filter

WORD = ctypes.sizeof(c_void_p)
_POINTER_OFFSET = object.__basicsize__ + WORD
_PROBE_SIZE = 48, 32
_LARGEST_PROBE_BUFFER = 1 << 20  # Bytes. A larger value is an address that was taken for the size.


class CannotAttachError(Exception):
    """This PyAV, platform or codec is not what the tap expects."""


class FrameHead(ctypes.Structure):
    _fields_ = (
        ("data", c_void_p * 8),
        ("linesize", c_int * 8),
        ("extended_data", c_void_p),
        ("width", c_int),
        ("height", c_int),
        ("nb_samples", c_int),
        ("format", c_int),
    )


class _BufferRef(ctypes.Structure):
    _fields_ = (("buffer", c_void_p), ("data", c_void_p), ("size", c_size_t))


_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "avcodec_get_class": (c_void_p,),
    "avcodec_default_get_buffer2": (c_int, c_void_p, c_void_p, c_int),
    "avcodec_parameters_alloc": (c_void_p,),
    "avcodec_parameters_free": (None, POINTER(c_void_p)),
    "avcodec_parameters_from_context": (c_int, c_void_p, c_void_p),
    "avcodec_parameters_to_context": (c_int, c_void_p, c_void_p),
    "av_frame_clone": (c_void_p, c_void_p),
    "av_frame_ref": (c_int, c_void_p, c_void_p),
    "av_frame_free": (None, POINTER(c_void_p)),
    "av_frame_copy_props": (c_int, c_void_p, c_void_p),
    "av_frame_get_plane_buffer": (POINTER(_BufferRef), c_void_p, c_int),
    "av_get_pix_fmt_name": (c_char_p, c_int),
    "av_opt_get_int": (c_int, c_void_p, c_char_p, c_int, POINTER(c_int64)),
    "av_opt_set_int": (c_int, c_void_p, c_char_p, c_int64, c_int),
}


def pointer(wrapper: object) -> int:
    if type(wrapper).__basicsize__ < _POINTER_OFFSET + WORD:
        raise CannotAttachError("PyAV's objects have an unknown layout")
    address = c_void_p.from_address(id(wrapper) + _POINTER_OFFSET).value
    if not address or address % WORD or address < 1 << 16:
        raise CannotAttachError("PyAV's objects have an unknown layout")
    return address


def bundled_libraries(package: Path) -> list[Path]:
    """The files of libavcodec and libavutil that a PyAV wheel installs beside its `package`."""
    folder = package.with_name("av.libs")
    return [path for name in ("avcodec", "avutil") for path in sorted(folder.glob(f"*{name}-*"))]


def find_functions(paths: list[Path]) -> SimpleNamespace:
    """Each function from the first file that has it. Short calls keep the GIL."""
    libraries = []
    for path in paths:
        with suppress(OSError):
            libraries.append(ctypes.PyDLL(str(path)))
    found = SimpleNamespace()
    for name, (result, *arguments) in _SIGNATURES.items():
        function = next((getattr(each, name) for each in libraries if hasattr(each, name)), None)
        if function is None:
            raise CannotAttachError("FFmpeg's functions cannot be reached here")
        function.restype, function.argtypes = result, arguments
        if name == "avcodec_default_get_buffer2":  # A new buffer takes a millisecond to clear.
            function = ctypes.CFUNCTYPE(result, *arguments)(
                ctypes.cast(function, c_void_p).value or 0
            )
        setattr(found, name, function)
    return found


@cache
def functions() -> SimpleNamespace:
    """FFmpeg's functions, once the layout of its structures has been checked."""
    if sys.implementation.name != "cpython" or sys.byteorder != "little":
        raise CannotAttachError("this needs CPython on a little-endian machine")
    # On Linux and macOS a lookup in PyAV's extension module also searches the libraries that it
    # links to. On Windows it does not, so the DLLs themselves come next.
    module = Path(str(av.codec.context.__file__))
    found = find_functions([module, *bundled_libraries(module.parent.parent)])
    check_layout(found)
    return found


def check_layout(library: SimpleNamespace) -> None:
    """Read a frame of a known size through our structures, and compare it with what PyAV says."""
    frame = av.VideoFrame(*_PROBE_SIZE, "yuv420p")
    head, luma = FrameHead.from_address(pointer(frame)), frame.planes[0]
    seen = head.width, head.height, head.data[0], head.linesize[0], head.format
    if seen != (*_PROBE_SIZE, luma.buffer_ptr, luma.line_size, 0):
        raise CannotAttachError("FFmpeg's frames have an unknown layout")
    # A frame of PyAV 16 has no reference-counted buffer, but its clone has.
    if not (clone := library.av_frame_clone(pointer(frame))):
        raise MemoryError
    store, first = (
        library.av_frame_get_plane_buffer(clone, 0),
        FrameHead.from_address(clone).data[0],
    )
    start, size = (store.contents.data or 0, store.contents.size) if store else (0, 0)
    library.av_frame_free(c_void_p(clone))
    holds_luma = start <= first <= start + size - luma.buffer_size
    if not holds_luma or size > _LARGEST_PROBE_BUFFER:
        raise CannotAttachError("FFmpeg's buffers have an unknown layout")


def context_pointer(context: av.CodecContext) -> int:
    library, address = functions(), pointer(context)
    if c_void_p.from_address(address).value != library.avcodec_get_class():
        raise CannotAttachError("PyAV's codec contexts have an unknown layout")
    return address


def set_option(context: int, name: bytes, value: int) -> None:
    functions().av_opt_set_int(context, name, value, 0)


def reorder_depth(context: av.VideoCodecContext) -> int:
    """How many pictures a decoder holds back. PyAV 16 has no attribute for that."""
    if hasattr(context, "reorder_depth"):
        return context.reorder_depth
    depth = c_int64(context.has_b_frames)
    with suppress(CannotAttachError):
        functions().av_opt_get_int(context_pointer(context), b"has_b_frames", 0, depth)
    return depth.value


def set_reorder_depth(context: av.VideoCodecContext, depth: int) -> None:
    if hasattr(context, "reorder_depth"):
        context.reorder_depth = depth
        return
    with suppress(CannotAttachError):
        set_option(context_pointer(context), b"has_b_frames", depth)


def copy_parameters(source: av.CodecContext, target: av.CodecContext) -> None:
    """Give an unopened context all that the container knows: tags, colours, rotation and so on."""
    library, pointers = functions(), (context_pointer(source), context_pointer(target))
    parameters = c_void_p(library.avcodec_parameters_alloc())
    try:
        if not parameters or library.avcodec_parameters_from_context(parameters, pointers[0]) < 0:
            raise MemoryError
        if library.avcodec_parameters_to_context(pointers[1], parameters) < 0:
            raise MemoryError
    finally:
        library.avcodec_parameters_free(parameters)


def use_one_thread(graph: av.filter.Graph) -> None:
    """Keep a new filter graph from starting threads. Older PyAVs have no attribute for that."""
    if hasattr(graph, "threads"):
        graph.threads = 1
        return
    with suppress(CannotAttachError):
        if c_void_p.from_address(address := pointer(graph)).value:
            set_option(address, b"threads", 1)
