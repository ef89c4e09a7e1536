"""Network input conceals simply until the kernels are ready, and never waits for them."""

import subprocess
import sys
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest
from streams import drop_slice, encode, statuses

from fse_codec import pipeline
from fse_codec.bitstream.packet import ReceivedPacket, Stamp, Transport
from fse_codec.concealment.settings import PRESETS
from fse_codec.decoding.warm_up import WarmUp, stop_warm_up, warm_up
from fse_codec.extrapolation.jit import NotCachedError, refusing_to_compile

NOTHING_LEFT_TO_LOAD = """
import pathlib, sys, fse_codec
from fse_codec.decoding.warm_up import warm_up
warm_up().done.wait()
from fse_codec.extrapolation.jit import _notice
count = lambda: sum(len(kernel.signatures) for kernel in _notice.kernels)
before = count()
for path in sys.argv[1:]:
    with fse_codec.open(path) as video:
        assert any(picture.status != "clean" for picture in video)
assert 0 < before == count(), (before, count())
"""


def test_the_warm_up_loads_every_kernel_that_decoding_needs(request):
    samples = sorted((request.config.rootpath / "samples").glob("*_damaged.ts"))
    assert samples
    subprocess.run([sys.executable, "-c", NOTHING_LEFT_TO_LOAD, *samples], check=True)


def test_a_thread_may_refuse_to_compile_and_compile_later():
    import numba

    kernel = numba.njit(lambda x: x + 1)
    with pytest.raises(NotCachedError), refusing_to_compile(lambda: True):
        kernel(1)
    assert kernel(1) == 2


def damaged_picture(transport, settings=PRESETS["balanced"], hurried=False):
    decoder = pipeline.Pipeline("h264", settings, transport)
    decoder.hurried = hurried
    pictures = []
    for coded in drop_slice(encode("h264", "slices=4", count=6), "h264", 4, 2):
        pictures += decoder.decode(ReceivedPacket(coded.data, Stamp(coded.pts, coded.dts)))
    pictures += decoder.flush()
    assert statuses(pictures) == "....Ci"
    return pictures[4].frame.to_ndarray()


def test_only_a_network_conceals_simply_while_the_kernels_load(monkeypatch):
    state = SimpleNamespace(done=Event())
    monkeypatch.setattr(pipeline, "warm_up", lambda: state)
    pipe, network = Transport(live=True), Transport(live=True, real_time=True)
    simple, full = damaged_picture(pipe, None), damaged_picture(pipe)
    assert not np.array_equal(simple, full)
    assert np.array_equal(damaged_picture(network), simple)
    state.done.set()
    assert np.array_equal(damaged_picture(network), full)
    assert np.array_equal(damaged_picture(network, hurried=True), simple)


def test_a_stopped_warm_up_has_ended_and_can_start_again(monkeypatch):
    monkeypatch.setattr(WarmUp, "_run", lambda self: self._cancelled.wait() and self.done.set())
    warm_up.cache_clear()
    first = warm_up()
    stop_warm_up()
    assert first.done.is_set()
    assert warm_up() is not first
    stop_warm_up()
