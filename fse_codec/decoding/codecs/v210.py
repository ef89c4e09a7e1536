"""Uncompressed 10-bit video."""

from __future__ import annotations

import av

from fse_codec.decoding.codecs.base import Codec


class V210(Codec):
    def plain_context(self, options: dict[str, str]) -> av.VideoCodecContext:
        context = super().plain_context(options)
        context.thread_count = 1  # At some widths, FFmpeg's threads overwrite each other's pixels.
        return context
