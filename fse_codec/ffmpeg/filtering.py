"""Running frames through FFmpeg's filters, and what only a filter can tell about a frame."""

from __future__ import annotations

from collections.abc import Sequence

import av
import av.filter

from fse_codec.ffmpeg.library import use_one_thread

Step = tuple[str, str | None]


class FilterChain:
    """Filters in a row, for frames of any size and format. The input frame is left as it is."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps = steps
        self._graph: av.filter.Graph | None = None
        self._input = ""

    def __call__(self, frame: av.VideoFrame) -> av.VideoFrame:
        """A new frame object, which shares the pixels if no filter changed them."""
        description = (
            f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}:time_base=1/1"
            f":pixel_aspect=1/1:colorspace={int(frame.colorspace)}:range={int(frame.color_range)}"
        )
        if self._graph is None or description != self._input:
            graph = av.filter.Graph()
            # Only the cycle collector frees a graph. In a forked child it would wait for ever
            # for the parent's threads.
            use_one_thread(graph)
            steps = [("buffer", description), *self._steps, ("buffersink", None)]
            graph.link_nodes(*(graph.add(*step) for step in steps)).configure()
            self._graph, self._input = graph, description
        self._graph.vpush(frame)
        return self._graph.vpull()


def is_top_field_first(frame: av.VideoFrame) -> bool:
    """PyAV does not expose this flag, but the `select` filter can test it."""
    try:
        FilterChain([("select", "eq(interlace_type,TOPFIRST)")])(frame)
    except BlockingIOError:
        return False
    return True
