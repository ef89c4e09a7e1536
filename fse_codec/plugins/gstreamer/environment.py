"""The variables with which GStreamer finds `fsedec`, and what to install if it cannot."""

from __future__ import annotations

import os
import re
import shutil
import site
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from fse_codec.errors import MissingExtraError

_PACKAGES = "gstreamer1.0-tools gstreamer1.0-python3-plugin-loader python3-gst-1.0"
_INSTALL = f"on Debian or Ubuntu: apt install {_PACKAGES}"
_VERSION = "{}.{}".format(*sys.version_info)
_PATIENCE = 120  # Seconds. GStreamer may have to scan all its plug-ins first.


def variables() -> dict[str, str]:
    """They have been tried: with them, `gst-inspect-1.0` shows the element."""
    if not shutil.which("gst-inspect-1.0"):
        raise MissingExtraError(f"GStreamer's tools are not installed ({_INSTALL})")
    folders = [Path(__file__).parents[3], *site.getsitepackages()]
    folders += [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
    found = {
        "GST_PLUGIN_PATH": _prepended("GST_PLUGIN_PATH", Path(__file__).with_name("loader")),
        "FSE_CODEC_PATH": os.pathsep.join(dict.fromkeys(map(str, folders))),
        "FSE_CODEC_PYTHON": sys.executable,
    }
    if bindings := _bindings_alone():
        found["PYTHONPATH"] = _prepended("PYTHONPATH", bindings)
    # GStreamer remembers a plug-in that once failed to load, as the loader does in a venv.
    registry = _cache() / "registry.bin"
    with suppress(OSError):
        registry.unlink(missing_ok=True)
    found["GST_REGISTRY"] = str(registry)
    if (attempt := _inspect("fsedec", found)).returncode:
        raise MissingExtraError(_explain(attempt.stderr))
    return found


def _prepended(name: str, folder: Path) -> str:
    others = filter(None, os.environ.get(name, "").split(os.pathsep))
    return os.pathsep.join(dict.fromkeys([str(folder), *others]))


def _cache() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return home / "fse_codec" / f"gstreamer-python{_VERSION}"


def _bindings_alone() -> Path | None:
    """A folder with the system's `gi` and none of its other packages.

    The loader takes its paths from the first `python3` on PATH, and an active venv's lack `gi`.
    """
    python = shutil.which(f"python{_VERSION}", path=os.defpath)
    if python is None:
        return None
    command = [python, "-I", "-c", "import gi; print(gi.__path__[0])"]
    target = subprocess.run(command, capture_output=True, text=True).stdout.strip()
    link = _cache() / "gi"
    with suppress(OSError):
        if target and not (link.is_symlink() and str(link.readlink()) == target):
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(target)
    return link.parent if link.exists() else None


def _inspect(name: str, found: dict[str, str]) -> subprocess.CompletedProcess[str]:
    command, environment = ["gst-inspect-1.0", name], os.environ | found
    try:
        return subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=_PATIENCE
        )
    except subprocess.TimeoutExpired:
        raise MissingExtraError("gst-inspect-1.0 does not answer") from None


def _explain(complaints: str) -> str:
    with TemporaryDirectory() as folder:  # Without our paths, which another Python may choke on.
        plain = {
            "PATH": os.defpath + os.pathsep + os.environ.get("PATH", ""),
            "PYTHONPATH": "",
            "GST_REGISTRY": f"{folder}/registry.bin",
        }
        details = _inspect("python", plain).stdout
    if not (file := re.search(r"(?m)^\s*Filename\s+(.+)$", details)):
        return f"GStreamer's Python loader is missing or does not start ({_INSTALL})"
    linked = re.search(rb"libpython(3\.\d+)", Path(file[1]).read_bytes())
    if linked and (theirs := linked[1].decode()) != _VERSION:
        return (
            f"GStreamer's Python loader belongs to Python {theirs}, and fse-codec is installed for "
            f"Python {_VERSION}; install it in a venv that is made with python{theirs} -m venv"
        )
    lines = [line for line in complaints.splitlines() if "Error" in line]
    return f"GStreamer cannot load fsedec: {lines[-1] if lines else 'no cause given'} ({_INSTALL})"
