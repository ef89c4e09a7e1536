"""An application around fsedec, for what gst-launch-1.0 cannot do. It prints what it saw."""

import json
import sys
from pathlib import Path

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402

PATIENCE = 60 * Gst.SECOND


def start(description, state):
    pipeline = Gst.parse_launch(description)
    pipeline.set_state(state)
    pipeline.get_state(PATIENCE)
    return pipeline


def times_until_the_end(pipeline):
    pipeline.set_state(Gst.State.PLAYING)
    times = []
    while sample := pipeline.get_by_name("out").emit("try-pull-sample", PATIENCE):
        time = sample.get_segment().to_stream_time(Gst.Format.TIME, sample.get_buffer().pts)
        times.append(time // Gst.MSECOND)
    return times


def seek(path):
    pipeline = start(
        f"filesrc location={path} ! qtdemux ! fsedec ! appsink name=out sync=0 max-buffers=1",
        Gst.State.PAUSED,
    )
    flags = Gst.SeekFlags.FLUSH | Gst.SeekFlags.ACCURATE
    exact = Gst.SeekType.SET
    assert not pipeline.seek(-1, Gst.Format.TIME, flags, exact, 0, exact, Gst.SECOND // 2)
    pipeline.seek_simple(Gst.Format.TIME, flags, 600 * Gst.MSECOND)
    pipeline.get_state(PATIENCE)
    return pipeline, times_until_the_end(pipeline)


def restart(path):
    description = f"filesrc location={path} ! fsedec ! appsink name=out sync=0 max-buffers=1"
    pipeline = start(description, Gst.State.PAUSED)
    pipeline.set_state(Gst.State.READY)
    return pipeline, times_until_the_end(pipeline)


def live_loss():
    pipeline = Gst.parse_launch(
        "videotestsrc is-live=1 num-buffers=60 pattern=ball ! video/x-raw,width=160,height=96 ! "
        "x264enc name=encoder tune=zerolatency key-int-max=1000 ! identity name=link ! "
        "fsedec name=decoder latency=123 ! appsink name=out sync=0"
    )
    keys, seen = [], []

    def lose_one(pad, info):
        seen.append(not info.get_buffer().has_flags(Gst.BufferFlags.DELTA_UNIT))
        keys.extend([len(seen) - 1] * seen[-1])
        return Gst.PadProbeReturn.DROP if len(seen) == 6 else Gst.PadProbeReturn.OK

    link = pipeline.get_by_name("link").get_static_pad("src")
    link.add_probe(Gst.PadProbeType.BUFFER, lose_one)
    count = len(times_until_the_end(pipeline))
    latencies = []
    for pad in (link, pipeline.get_by_name("decoder").get_static_pad("src")):
        pad.query(query := Gst.Query.new_latency())
        latencies.append(query.parse_latency()[1])
    return pipeline, {"count": count, "keys": keys, "latency": latencies[1] - latencies[0]}


def events(path):
    """Two files in a row, with an event of the application's in the first."""
    branch = f"filesrc location={path} ! h264parse ! both."
    pipeline = Gst.parse_launch(
        f"concat name=both ! fsedec name=decoder ! appsink name=out sync=0 {branch} {branch}"
    )
    pads = pipeline.get_by_name("decoder").get_static_pad
    buffers, seen = [], []

    def insert(pad, info):
        buffers.append(None)
        if len(buffers) == 5:
            note = Gst.Structure.new_empty("note")
            pad.send_event(Gst.Event.new_custom(Gst.EventType.CUSTOM_DOWNSTREAM, note))
        return Gst.PadProbeReturn.OK

    def note(pad, info):
        seen.append(Gst.EventType.get_name(info.get_event().type))
        return Gst.PadProbeReturn.OK

    pads("sink").add_probe(Gst.PadProbeType.BUFFER, insert)
    pads("src").add_probe(Gst.PadProbeType.EVENT_DOWNSTREAM, note)
    count = len(times_until_the_end(pipeline))
    return pipeline, [count, [name for name in seen if name != "tag"]]


def gaps(path, pause, size):
    """A gap of so many pictures after the twelfth, in a stream of this size or, with -1, of none.
    Times are in pictures."""
    period, pause, seen = 40 * Gst.MSECOND, int(pause), []
    pipeline = Gst.parse_launch(
        f"appsrc name=in format=time size={size} max-bytes=0 "
        "caps=video/x-h264,stream-format=byte-stream,alignment=au,framerate=25/1 ! "
        "fsedec name=decoder ! appsink name=out sync=0 async=0"
    )
    pads, passed_at_once = pipeline.get_by_name("decoder").get_static_pad, []

    def insert(pad, info):
        if info.get_buffer().pts == (12 + pause) * period:
            pad.send_event(Gst.Event.new_gap(12 * period, pause * period))
            passed_at_once.append([12, pause] in seen)
        return Gst.PadProbeReturn.OK

    def note(pad, info):
        if info.type & Gst.PadProbeType.BUFFER:
            seen.append(info.get_buffer().pts // period)
        elif info.get_event().type == Gst.EventType.GAP:
            seen.append([time // period for time in info.get_event().parse_gap()])
        return Gst.PadProbeReturn.OK

    pads("sink").add_probe(Gst.PadProbeType.BUFFER, insert)
    pads("src").add_probe(Gst.PadProbeType.BUFFER | Gst.PadProbeType.EVENT_DOWNSTREAM, note)
    pipeline.set_state(Gst.State.PAUSED)
    for number, data in enumerate(json.loads(Path(path).read_text())):
        buffer = Gst.Buffer.new_wrapped(bytes.fromhex(data))
        buffer.pts, buffer.duration = (number + pause * (number >= 12)) * period, period
        pipeline.get_by_name("in").emit("push-buffer", buffer)
    pipeline.get_by_name("in").emit("end-of-stream")
    times_until_the_end(pipeline)
    return pipeline, [seen, *passed_at_once]


if __name__ == "__main__":
    Gst.init(None)
    pipeline, result = globals()[sys.argv[1]](*sys.argv[2:])
    pipeline.set_state(Gst.State.NULL)
    print(json.dumps(result))
