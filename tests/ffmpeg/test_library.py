"""Finding FFmpeg's functions, and checking the layout of its structures."""

import ctypes
from pathlib import Path

import av
import pytest

from fse_codec.ffmpeg import library
from fse_codec.ffmpeg.versions import demux

BUNDLED = library.bundled_libraries(Path(av.__file__).parent)


def test_the_dlls_of_a_windows_wheel_are_found(tmp_path):
    (tmp_path / "av.libs").mkdir()
    names = ["avcodec-62-1f0e.dll", "avutil-60-77ab.dll"]
    for name in (*names, "avformat-62-0c.dll", "libx264-165-ee.dll"):
        (tmp_path / "av.libs" / name).touch()
    assert [path.name for path in library.bundled_libraries(tmp_path / "av")] == names
    assert library.bundled_libraries(tmp_path / "elsewhere" / "av") == []


@pytest.mark.skipif(not BUNDLED, reason="this PyAV uses the system's FFmpeg")
def test_the_bundled_libraries_serve_where_the_extension_module_does_not(tmp_path):
    found = library.find_functions([tmp_path / "context.pyd", *BUNDLED])
    library.check_layout(found)
    assert found.avcodec_get_class() == library.functions().avcodec_get_class()
    with pytest.raises(library.CannotAttachError, match="cannot be reached"):
        library.find_functions([path for path in BUNDLED if "avutil" in path.name])


def test_a_buffer_reference_with_another_layout_is_refused():
    class Swapped(ctypes.Structure):
        _fields_ = (("data", ctypes.c_void_p), ("size", ctypes.c_size_t))

    found = library.find_functions([Path(av.codec.context.__file__), *BUNDLED])
    found.av_frame_get_plane_buffer.restype = ctypes.POINTER(Swapped)
    with pytest.raises(library.CannotAttachError, match="buffers have an unknown layout"):
        library.check_layout(found)


def test_an_index_error_from_the_input_is_not_the_end_of_the_file(clean):
    class Faulty:
        def __init__(self, file):
            self.file, self.fails = file, False

        def read(self, size):
            return [][0] if self.fails else self.file.read(min(size, 188))

    with clean.open("rb") as file:
        faulty = Faulty(file)
        with av.open(faulty, container_options={"probesize": "4000"}) as container:
            faulty.fails = True
            with pytest.raises(IndexError):
                list(demux(container, container.streams.video))
