"""GStreamer's Python bindings, ready for use."""

import gi

gi.require_versions({"Gst": "1.0", "GstVideo": "1.0"})

from gi.repository import GLib, GObject, Gst, GstVideo  # noqa: E402

__all__ = ["GLib", "GObject", "Gst", "GstVideo"]

Gst.init(None)
