"""Calls on other threads, and what Ctrl-C does to them and to FFmpeg's callbacks."""

import gc
import os
import subprocess
import sys
import threading
from itertools import count
from pathlib import Path

import pytest
from shared_data import SAMPLES

import fse_codec
from fse_codec.input.feed import Feed
from fse_codec.threads import Helpers

# Python raises KeyboardInterrupt as a function begins and after a call into C. A profiler sees
# both, so this program interrupts `step` at each such place in the code that deals with threads.
INTERRUPTED_EVERYWHERE = """
import sys
from itertools import count

{setup}

def interrupt_at(place):
    places = count()
    def profile(frame, event, _):
        module = frame.f_globals["__name__"]
        is_concerned = "thread" in module or "futures" in module
        if is_concerned and event in ("call", "c_return") and next(places) == place:
            raise KeyboardInterrupt
    sys.setprofile(profile)

for place in count():
    subject = begin()
    interrupt_at(place)
    try:
        step(subject)
    except KeyboardInterrupt:
        end(subject)
    else:
        sys.setprofile(None)
        print(place)
        break
"""

DECODER = """
import fse_codec
from streams import encode
coded = encode({codec!r}, count=3)
def begin():
    decoder = fse_codec.Decoder({codec!r})
    decoder.decode(coded[0].data)
    return decoder
def step(decoder):
    decoder.decode(coded[1].data)
def end(decoder):
    decoder.decode(coded[2].data)
    decoder.decode(None)
"""

KERNELS = """
from fse_codec.extrapolation.jit import run_parallel
def step(_=None):
    assert run_parallel(abs, [-1, -2, -3]) == [1, 2, 3]
begin = end = step
"""

LIVE_INPUT = """
from threading import Event, Thread
from fse_codec.input.live.backlog import Backlog
def begin():
    backlog = Backlog(None, Event())
    backlog.end()
    return backlog
def step(backlog):
    backlog.take()
    backlog.end()
def end(backlog):
    receiver = Thread(target=backlog.end)
    receiver.start()
    receiver.join()
"""


def run(program):
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    return subprocess.run(
        [sys.executable, "-c", program],
        env={**os.environ, "PYTHONPATH": paths, "NUMBA_NUM_THREADS": "2"},
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.mark.parametrize(
    "setup",
    [DECODER.format(codec="h264"), DECODER.format(codec="hevc"), KERNELS, LIVE_INPUT],
    ids=["h264", "hevc", "kernels", "live input"],
)
def test_no_ctrl_c_leaves_a_thread_waiting_for_ever(setup):
    result = run(INTERRUPTED_EVERYWHERE.format(setup=setup))
    assert (result.returncode, result.stderr) == (0, "")
    assert int(result.stdout) > 0


def test_results_and_errors_come_back_from_another_thread():
    helpers = Helpers()
    assert helpers.submit(threading.get_ident).result() != threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        helpers.submit(lambda: 1 / 0).result()
    helpers.close()
    assert helpers.submit(lambda: 5).result() == 5


def test_only_a_call_that_has_not_started_can_be_cancelled():
    helpers, started, go, made = Helpers(), threading.Event(), threading.Event(), []
    first = helpers.submit(lambda: (started.set(), go.wait(60), made.append(1)))
    second = helpers.submit(lambda: made.append(2))
    assert started.wait(60)
    assert (first.cancel(), second.cancel()) == (False, True)
    go.set()
    helpers.close()
    assert made == [1]


def test_dropped_helpers_end_their_threads():
    helpers = Helpers(3)
    meeting = threading.Barrier(3)
    calls = [helpers.submit(lambda: (meeting.wait(60), threading.current_thread())) for _ in "abc"]
    threads = {call.result()[1] for call in calls}
    del helpers
    gc.collect()
    for thread in threads:
        thread.join(60)
    assert [thread.is_alive() for thread in threads] == [False] * 3


@pytest.mark.parametrize(
    ("first_step", "last_step"),
    [
        ("atexit.register(lambda: go_on())", ""),
        pytest.param(
            "",
            "os.wait() if os.fork() else go_on()",
            marks=pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork"),
        ),
    ],
    ids=["at exit", "in a forked child"],
)
def test_a_decoder_goes_on_where_its_thread_is_gone(first_step, last_step):
    result = run(f"""
import atexit, os
{first_step}
import av, fse_codec
packets = list(av.open({str(SAMPLES / "bunny_h264.ts")!r}).demux(video=0))
decoder = fse_codec.Decoder("h264")
pictures = decoder.decode(packets[0])
def go_on():
    for packet in packets[1:]:
        pictures.extend(decoder.decode(packet))
    print(len(pictures) == sum(packet.size > 0 for packet in packets))
{last_step}
""")
    assert (result.returncode, result.stdout) == (0, "True\n")


@pytest.mark.parametrize("place", [0, 2])
def test_a_ctrl_c_that_comes_while_ffmpeg_demuxes_is_not_swallowed(place, monkeypatch, capfd):
    places, read = count(), Feed.read

    def interrupted_on_entry(feed, size):
        if next(places) == place:
            raise KeyboardInterrupt
        return read(feed, size)

    monkeypatch.setattr(Feed, "read", interrupted_on_entry)
    with pytest.raises(KeyboardInterrupt), fse_codec.open(SAMPLES / "bunny_h264.ts") as video:
        list(video)
    assert capfd.readouterr().err == ""
