"""Senders on loopback: UDP, RTP, RTSP cameras and a TCP server that falls silent."""

import re
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import av

LOOPBACK = "127.0.0.1"
PATIENCE = 60  # Seconds before a sender whose test has failed gives up.
QUEUE = "queue max-size-time=0 max-size-buffers=0"  # The clips hold their audio far from the video.
GSTREAMER_CAMERA = ["/usr/bin/python3", "-I", str(Path(__file__).with_name("gstreamer_camera.py"))]


def free_port():
    """An even port whose neighbour is free too, as RTP and RTCP need."""
    while True:
        with (
            socket.socket(type=socket.SOCK_DGRAM) as rtp,
            socket.socket(type=socket.SOCK_DGRAM) as rtcp,
        ):
            rtp.bind((LOOPBACK, 0))
            port = rtp.getsockname()[1]
            with suppress(OSError):
                if port % 2 == 0:
                    rtcp.bind((LOOPBACK, port + 1))
                    return port


def description(port):
    lines = ["v=0", f"o=- 0 0 IN IP4 {LOOPBACK}", "s=Test", f"c=IN IP4 {LOOPBACK}", "t=0 0"]
    lines += [
        f"m=video {port} RTP/AVP 96",
        "a=rtpmap:96 H264/90000",
        "a=fmtp:96 packetization-mode=1",
    ]
    return "\r\n".join([*lines, ""])


def transport_datagrams(path):
    data = path.read_bytes()
    return [data[at : at + 1316] for at in range(0, len(data), 1316)]


def rtp_datagrams(path):
    """From FFmpeg's packetiser, which writes one datagram at a time."""
    datagrams = []

    class Collector:
        write = staticmethod(datagrams.append)

    options = {"rtpflags": "skip_rtcp", "payload_type": "96", "seq": "1"}
    with (
        av.open(str(path)) as source,
        av.open(Collector(), "w", "rtp", container_options=options, buffer_size=300) as output,
    ):
        stream = output.add_stream_from_template(source.streams.video[0], opaque=True)
        for packet in filter(lambda packet: packet.size, source.demux(video=0)):
            packet.stream = stream
            output.mux(packet)
    return datagrams


@contextmanager
def in_background(work):
    done = threading.Event()
    thread = threading.Thread(target=work, args=[done], daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        done.set()
        thread.join(PATIENCE)


def is_heard(sender, datagram):
    """Sends it on a connected socket, which gets an error if nobody listens."""
    sender.send(datagram)
    time.sleep(0.05)
    return not sender.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)


def udp_sender(datagrams, port):
    """Sends the first datagram until someone listens, and then the rest, once."""

    def send(done):
        with socket.socket(type=socket.SOCK_DGRAM) as sender, suppress(ConnectionRefusedError):
            sender.connect((LOOPBACK, port))
            while not done.is_set():
                if is_heard(sender, datagrams[0]):
                    break
            for datagram in datagrams[1:]:
                if done.wait(0.001):
                    break
                sender.send(datagram)

    return in_background(send)


@contextmanager
def _server(scheme, serve):
    def accept(done):
        with suppress(OSError), server.accept()[0] as connection:
            serve(connection)
            done.wait(PATIENCE)

    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(PATIENCE)
        with in_background(accept):
            yield f"{scheme}://{LOOPBACK}:{server.getsockname()[1]}"


def stalling_server(data):
    return _server("tcp", lambda connection: connection.sendall(data))


def rtsp_camera(datagrams):
    """Answers up to PLAY, then sends RTP inside the same connection (RFC 2326, 10.12)."""

    def serve(connection):
        request = ""
        while not request.startswith("PLAY") and (request := connection.recv(4096).decode()):
            body = description(0) if request.startswith("DESCRIBE") else ""
            headers = [
                "RTSP/1.0 200 OK",
                re.search(r"CSeq: \d+", request)[0],
                "Session: 1",
                "Transport: RTP/AVP/TCP;unicast;interleaved=0-1",
                f"Content-Length: {len(body)}",
            ]
            connection.sendall("\r\n".join([*headers, "", body]).encode())
        for datagram in datagrams:
            connection.sendall(b"$\0" + len(datagram).to_bytes(2) + datagram)

    return _server("rtsp", serve)


@cache
def has_gstreamer():
    with suppress(OSError):
        return not subprocess.run([*GSTREAMER_CAMERA, "--help"], capture_output=True).returncode
    return False


def playing(path, *payloaders):
    """The launch line that sends a Matroska file's video, and with two payloaders its audio."""
    branches = [
        f"file.{pad}_0 ! {QUEUE} ! {payloader} name=pay{index}"
        for index, (pad, payloader) in enumerate(zip(("video", "audio"), payloaders, strict=False))
    ]
    return " ".join([f'filesrc location="{path}" ! matroskademux name=file', *branches])


@contextmanager
def gstreamer_camera(launch, *flags, port=0):
    """Gives its port. It goes away without a word, like a camera that loses power."""
    command = [*GSTREAMER_CAMERA, str(port), launch, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        try:
            yield int(server.stdout.readline())
        finally:
            server.kill()
