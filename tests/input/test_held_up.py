"""A receiver whose whole process is held up for longer than its timeout, as by Ctrl-Z."""

import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from rtp_streams import GOODBYE, datagrams
from senders import LOOPBACK, free_port, is_heard

TIMEOUT = 1
RECEIVER = """
import sys, fse_codec
with fse_codec.open(sys.argv[1], timeout=float(sys.argv[2]), conceal=False) as video:
    print("open", flush=True)
    print(sum(picture.status == "clean" for picture in video))
"""

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs job control")


@contextmanager
def receiving(first_datagrams):
    """A process that has opened the stream, and a function that sends it more."""
    port = free_port()
    url = f"rtp://{LOOPBACK}:{port}?localaddr={LOOPBACK}"
    command = [sys.executable, "-c", RECEIVER, url, str(TIMEOUT)]
    with (
        socket.socket(type=socket.SOCK_DGRAM) as sender,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process,
    ):
        try:
            sender.connect((LOOPBACK, port))
            while process.poll() is None:
                if is_heard(sender, first_datagrams[0]):
                    break
            for datagram in first_datagrams[1:]:
                sender.send(datagram)
            assert process.stdout.readline() == "open\n"
            yield process, sender.send
        finally:
            process.kill()


@contextmanager
def held_up(process):
    time.sleep(0.05)  # It has read everything, and waits for more.
    process.send_signal(signal.SIGSTOP)
    time.sleep(1.2 * TIMEOUT)
    yield
    process.send_signal(signal.SIGCONT)


@pytest.fixture
def halves(rtp):
    """The datagrams of the first 12 pictures, and those of the last 12."""
    stream = rtp("H264")
    sent = datagrams(stream)
    middle = [number for number, packet in enumerate(stream.packets, 1) if packet.marker][11]
    return sent[:middle], sent[middle:]


@pytest.mark.parametrize("early", [[], [GOODBYE]], ids=["silence", "goodbye"])
def test_the_time_is_not_taken_for_the_end_of_the_stream(halves, early):
    with receiving(halves[0]) as (process, send):
        for datagram in [halves[1][0], *early]:
            send(datagram)
        with held_up(process):
            for datagram in halves[1][1:]:
                send(datagram)
        assert process.stdout.read() == "24\n"


def test_a_sender_that_stays_silent_still_ends_it(halves):
    with receiving(halves[0]) as (process, _):
        with held_up(process):
            assert process.poll() is None
        assert process.stdout.read() == "12\n"
