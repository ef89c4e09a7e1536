"""One stretch of decoding: from the first buffer to the end of the stream, or to a flush."""

from __future__ import annotations

import traceback
from collections import deque
from contextlib import closing
from fractions import Fraction
from threading import Lock, Thread

from fse_codec.errors import FseError, InvalidInputError
from fse_codec.picture import Picture, Status
from fse_codec.plugins.gstreamer.bindings import GLib, Gst, GstVideo
from fse_codec.plugins.gstreamer.gaps import Gaps, Span
from fse_codec.plugins.gstreamer.inputs import Input, valid
from fse_codec.plugins.gstreamer.raw_video import RawVideo
from fse_codec.plugins.gstreamer.times import Times

# A pad may be linked later, so upstream decides whether an unlinked one ends the stream.
_GOES_ON = (Gst.FlowReturn.OK, Gst.FlowReturn.NOT_LINKED)
_BETWEEN_REQUESTS = Gst.SECOND  # A key frame needs time to arrive, and its request may be lost.


def post_error(element: Gst.Element, error: BaseException) -> None:
    is_explained = isinstance(error, FseError)
    text = str(error) if is_explained else f"unexpected {type(error).__name__}: {error}"
    details = "" if is_explained else "".join(traceback.format_exception(error))
    problem = GLib.Error.new_literal(Gst.stream_error_quark(), text, Gst.StreamError.DECODE)
    element.post_message(Gst.Message.new_error(element, problem, details))


class Session:
    """It decodes on a thread of its own, so that a network source is never kept waiting."""

    def __init__(
        self, element: Gst.Element, input: Input, opening: Gst.Event, times: Times
    ) -> None:
        """`opening` is the segment event that goes before the first picture."""
        self.input, self.segment = input, opening.parse_segment().copy()
        self._opening, self._flow, self._is_aborted = opening, Gst.FlowReturn.OK, False
        self.events: deque[Gst.Event] = deque()
        """Upstream's, which have to follow our caps and our segment."""
        self._element = element
        self._sink, self._source = map(element.get_static_pad, ("sink", "src"))
        self._video, self._times = RawVideo(), times
        self._gaps, self._gap_lock = Gaps(), Lock()
        self._has_begun, self._requested = False, -_BETWEEN_REQUESTS
        self._thread = Thread(target=self._run, name="fsedec", daemon=True)
        self._thread.start()

    @property
    def flow(self) -> Gst.FlowReturn:
        """What upstream is told about its buffers."""
        return Gst.FlowReturn.FLUSHING if self._is_aborted else self._flow

    def add_gap(self, event: Gst.Event) -> None:
        start, duration = event.parse_gap()
        with self._gap_lock:
            self._gaps.add(start, valid(duration))
            is_lasting = self._gaps.is_lasting
        # A mixer needs it now, and the few pictures that a live input holds back are late anyway.
        if is_lasting and self.input.is_live and self.input.mailbox.wait_until_idle():
            with self._gap_lock:
                due = self._gaps.take() if self._has_begun else []
            self._push_gaps(due)

    def finish(self) -> bool:
        """Wait until all that was put in has left. Returns whether there was any picture."""
        self.input.mailbox.end()
        self._thread.join()
        if self._has_begun and self.flow in _GOES_ON:
            self._push_events()
            self._push_gaps(self._gaps.take())
        return self._has_begun

    def abort(self) -> None:
        self._is_aborted = True
        self.input.mailbox.end(discard=True)

    def _run(self) -> None:
        try:
            with closing(self.input.pictures()) as pictures:
                for picture in pictures:
                    if self.flow not in _GOES_ON:
                        break
                    self._push(picture)
        except Exception as error:
            if self.flow in _GOES_ON:
                post_error(self._element, error)
                self._flow = Gst.FlowReturn.ERROR
        finally:
            self.input.mailbox.end(discard=True)
            self._video.close()

    def _push(self, picture: Picture) -> None:
        frame, stated = picture.frame, self._sink.get_current_caps()
        time, duration = self._times.place(
            frame, _ratio(stated, "framerate"), self.input.mailbox.reached
        )
        if caps := self._video.adapt(frame, self._times.rate, _ratio(stated, "pixel-aspect-ratio")):
            self._announce(caps)
        if not self._has_begun:
            self._has_begun = True
            self._source.push_event(self._opening)
        self._push_events()
        if time + duration <= self.segment.start:
            return  # After a seek, it was needed only as a reference.
        with self._gap_lock:
            due = self._gaps.before(time, duration)
        self._push_gaps(due)
        buffer = self._video.buffer(frame)
        buffer.pts, buffer.duration = time, duration
        if picture.status is not Status.CLEAN:
            self._report(picture, time)
        self._flow = self._source.push(buffer)

    def _push_events(self) -> None:
        while self.events:
            self._source.push_event(self.events.popleft())

    def _push_gaps(self, gaps: list[Span]) -> None:
        for start, end in gaps:
            self._source.push_event(Gst.Event.new_gap(start, end - start or Gst.CLOCK_TIME_NONE))

    def _announce(self, caps: Gst.Caps) -> None:
        if self._source.peer_query_caps(caps).is_empty():
            raise InvalidInputError(
                f"the next element does not take {caps.to_string()}; put videoconvert before it"
            )
        self._source.push_event(Gst.Event.new_caps(caps))

    def _report(self, picture: Picture, time: int) -> None:
        fields = (
            f"fse-damage, timestamp=(guint64){time}, status=(string){picture.status}, "
            f'causes=(string)"{" ".join(picture.causes)}", '
            f"damaged-macroblocks=(int){picture.damaged_macroblocks}"
        )
        message = Gst.Message.new_element(self._element, Gst.Structure.new_from_string(fields))
        self._element.post_message(message)
        if abs(time - self._requested) >= _BETWEEN_REQUESTS:
            self._requested = time
            request = GstVideo.video_event_new_upstream_force_key_unit(Gst.CLOCK_TIME_NONE, True, 0)
            self._sink.push_event(request)


def _ratio(caps: Gst.Caps | None, name: str) -> Fraction:
    """Zero where the caps do not say."""
    is_stated, top, bottom = caps.get_structure(0).get_fraction(name) if caps else (False, 0, 1)
    return Fraction(top, bottom) if is_stated and bottom else Fraction(0)
