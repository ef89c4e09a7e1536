"""The GStreamer element `fsedec`. Only `environment` can be imported without GStreamer."""
