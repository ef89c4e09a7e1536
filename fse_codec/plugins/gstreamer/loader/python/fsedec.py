"""The file that GStreamer's Python loader finds. It runs in the loader's Python, not in ours."""

import os
import site
import sys

# Our environment's packages go first, or the system's NumPy would be taken.
_system, sys.path[:] = list(sys.path), []
for _folder in filter(None, os.environ.get("FSE_CODEC_PATH", "").split(os.pathsep)):
    site.addsitedir(_folder)
sys.path += _system
sys.executable = os.environ.get("FSE_CODEC_PYTHON", sys.executable)

from fse_codec.plugins.gstreamer.element import FseDec  # noqa: E402

__gstelementfactory__ = ("fsedec", 0, FseDec)  # With rank 0, only those who name it get it.
