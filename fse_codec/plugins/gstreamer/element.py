"""The element: its pads, properties, events and queries."""

from __future__ import annotations

from typing import Any

from fse_codec.bitstream.packet import Transport
from fse_codec.concealment.settings import PRESETS, preset_settings
from fse_codec.decoding.warm_up import stop_warm_up, warm_up
from fse_codec.errors import FseError, InvalidInputError
from fse_codec.plugins.gstreamer import inputs, raw_video
from fse_codec.plugins.gstreamer.bindings import GObject, Gst
from fse_codec.plugins.gstreamer.session import Session, post_error
from fse_codec.plugins.gstreamer.times import Times
from fse_codec.pushed import PushedInput

_SINK = Gst.PadTemplate.new("sink", Gst.PadDirection.SINK, Gst.PadPresence.ALWAYS, inputs.CAPS)
_SOURCE = Gst.PadTemplate.new("src", Gst.PadDirection.SRC, Gst.PadPresence.ALWAYS, raw_video.CAPS)
_ENDS = (Gst.EventType.EOS, Gst.EventType.SEGMENT_DONE, Gst.EventType.STREAM_GROUP_DONE)
_REFUSALS = {
    Gst.FlowReturn.NOT_LINKED: "nothing is linked to its output",
    Gst.FlowReturn.NOT_NEGOTIATED: "the next element has refused the video's format",
}
_FOR_ARRIVAL = 0.8  # The share of the latency that late input may use up. Decoding needs the rest.

_started: set[int] = set()  # The ids of the elements that are not in the state NULL.


class FseDec(Gst.Element):
    __gtype_name__ = "GstFseDec"
    __gstmetadata__ = (
        "Decoder for damaged video",
        "Codec/Decoder/Video",
        "Finds lost and corrupt blocks, and conceals them inside the decoding loop",
        "fse-codec",
    )
    __gsttemplates__ = (_SINK, _SOURCE)

    preset = GObject.Property(type=str, default="balanced", blurb=f"One of {', '.join(PRESETS)}")
    latency = GObject.Property(
        type=GObject.TYPE_UINT,
        default=300,
        blurb="Milliseconds that a live pipeline allows for reordering and concealment",
    )

    def __init__(self) -> None:
        super().__init__()
        self._sink = Gst.Pad.new_from_template(_SINK, "sink")
        self._source = Gst.Pad.new_from_template(_SOURCE, "src")
        self._sink.set_chain_function_full(self._on_buffer)
        self._sink.set_event_function_full(self._on_event)
        self._source.set_query_function_full(self._on_query)
        self._source.set_event_function_full(self._on_request)
        self._source.use_fixed_caps()
        self.add_pad(self._sink)
        self.add_pad(self._source)
        self._session: Session | None = None
        self._caps: Gst.Structure | None = None
        self._segment: Gst.Segment | None = None  # Upstream's, if it counts time.
        self._segment_number = Gst.util_seqnum_next()  # It ties a segment to its seek.
        self._early_events: list[Gst.Event] = []

    def do_change_state(self, transition: Gst.StateChange) -> Gst.StateChangeReturn:
        if transition == Gst.StateChange.NULL_TO_READY:
            try:
                preset_settings(self.preset)
            except FseError as error:
                post_error(self, error)
                return Gst.StateChangeReturn.FAILURE
            _started.add(id(self))
        if transition == Gst.StateChange.READY_TO_NULL:
            _started.discard(id(self))
            if not _started:
                stop_warm_up()  # A C program exits without running Python's exit handlers.
        stops = transition == Gst.StateChange.PAUSED_TO_READY
        if stops and self._session:
            self._session.abort()  # Or the pad would wait for a buffer that waits for room.
        if transition == Gst.StateChange.PAUSED_TO_PLAYING and self._pace().real_time:
            warm_up()
        result = Gst.Element.do_change_state(self, transition)
        if stops:
            self._abort()
            self._caps = self._segment = None
            self._early_events = []
        return result

    def _on_buffer(self, pad: Gst.Pad, parent: Any, buffer: Gst.Buffer) -> Gst.FlowReturn:
        try:
            session = self._session = self._session or self._begin(buffer)
        except FseError as error:
            post_error(self, error)
            return Gst.FlowReturn.ERROR
        session.input.put(buffer)
        return session.flow

    def _on_event(self, pad: Gst.Pad, parent: Any, event: Gst.Event) -> bool:
        kind, session = event.type, self._session
        if kind == Gst.EventType.CAPS:
            caps = event.parse_caps()
            if not inputs.continues(self._caps, structure := caps.get_structure(0).copy()):
                self._finish()
            self._caps = structure
        elif kind == Gst.EventType.SEGMENT:
            segment = event.parse_segment().copy()
            if session and session.input.keeps_segment and not segment.is_equal(session.segment):
                self._finish()
            self._segment = segment if segment.format == Gst.Format.TIME else None
            self._segment_number = event.get_seqnum()
        elif kind == Gst.EventType.FLUSH_START:
            if session:
                session.abort()
            return self._source.push_event(event)
        elif kind == Gst.EventType.FLUSH_STOP:
            self._abort()
            return self._source.push_event(event)
        elif kind in _ENDS:
            self._end()
            return self._source.push_event(event)
        elif kind == Gst.EventType.STREAM_START:
            if session and not session.input.keeps_segment:
                return True  # Its pictures go on in one stream, on our own clock.
            self._finish()
            return self._source.push_event(event)
        else:
            return self._pass_on(event)
        return True

    def _pass_on(self, event: Gst.Event) -> bool:
        """An event that means nothing to us. It must not overtake our caps or our segment."""
        flags, session = Gst.EventType.get_flags(event.type), self._session
        if not flags & Gst.EventTypeFlags.SERIALIZED:
            return self._source.push_event(event)
        if session is None and not flags & Gst.EventTypeFlags.STICKY:
            return self._source.push_event(event)
        if session and event.type == Gst.EventType.GAP:
            session.add_gap(event)
        else:
            (session.events if session else self._early_events).append(event.copy())
        return True

    def _on_request(self, pad: Gst.Pad, parent: Any, event: Gst.Event) -> bool:
        if event.type == Gst.EventType.SEEK and event.parse_seek()[0] < 0:
            return False  # Played backwards, every group would look like a loss.
        return self._sink.push_event(event)

    def _on_query(self, pad: Gst.Pad, parent: Any, query: Gst.Query) -> bool:
        if query.type != Gst.QueryType.LATENCY:
            return pad.query_default(parent, query)
        if not self._sink.peer_query(upstream := Gst.Query.new_latency()):
            return False
        is_live, least, most = upstream.parse_latency()
        # Live input waits in our queue for as long as it has to.
        most = Gst.CLOCK_TIME_NONE if is_live else most
        query.set_latency(is_live, least + self.latency * Gst.MSECOND * is_live, most)
        return True

    def _begin(self, first: Gst.Buffer) -> Session:
        decoding = PushedInput(preset_settings(self.preset), self._pace())
        input, segment = inputs.new_input(self._caps, decoding), self._segment
        if segment is None:
            (segment := Gst.Segment.new()).init(Gst.Format.TIME)
        (opening := Gst.Event.new_segment(segment)).set_seqnum(self._segment_number)
        start = max(inputs.arrival(first) or 0, segment.start)
        allowance = round(_FOR_ARRIVAL * self.latency * Gst.MSECOND) if input.is_real_time else None
        session = Session(self, input, opening, Times(start, input.keeps_segment, allowance))
        session.events += self._early_events
        self._early_events = []
        return session

    def _pace(self) -> Transport:
        """Only input that has an end is decoded ahead, as that delays the pictures."""
        query = Gst.Query.new_latency()
        if self._sink.peer_query(query) and query.parse_latency()[0]:
            return Transport(live=True, real_time=True)
        sizes = map(self._sink.peer_query_duration, (Gst.Format.BYTES, Gst.Format.TIME))
        return Transport(live=not any(is_known and size > 0 for is_known, size in sizes))

    def _end(self) -> None:
        """Upstream has sent its last buffer, so only we can report what goes wrong from here on."""
        if (session := self._session) is None:
            return
        if not self._finish() and session.flow == Gst.FlowReturn.OK:
            post_error(self, InvalidInputError("the stream holds no picture that can be shown"))
        elif session.flow in _REFUSALS:
            post_error(self, InvalidInputError(_REFUSALS[session.flow]))

    def _finish(self) -> bool:
        had_pictures = self._session is not None and self._session.finish()
        self._session = None
        return had_pictures

    def _abort(self) -> None:
        if self._session:
            self._session.abort()
        self._finish()


GObject.type_register(FseDec)
