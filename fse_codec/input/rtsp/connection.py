"""The TCP connection to an RTSP server: requests, their answers, and authentication."""

from __future__ import annotations

import re
import socket
import time
from collections import deque
from urllib.parse import quote, unquote

from fse_codec.errors import InvalidInputError, ReadError
from fse_codec.input.rtp.link import NotSpokenError
from fse_codec.input.rtsp.authentication import Credentials
from fse_codec.input.rtsp.messages import Interleaved, Message, Splitter

# The password may hold any character but a slash, as users rarely escape it.
_URL = re.compile(r"(?i)rtsp://(?:([^/]*)@)?(\[[\w:.%]+\]|[^/:?@]+)(?::([0-9]{1,5})?)?([/?].*)?")
_DEFAULT_PORT = 554
_UNAUTHORIZED = 401
_CONNECT_ATTEMPT = 2.0  # Seconds. The system's own retries soon lie too far apart.
_MOST_EARLY = 10_000


class Connection:
    def __init__(self, name: str, url: str, user_agent: str, timeout: float | None) -> None:
        found = _URL.fullmatch(url)
        if not found or int(found[3] or 0) >= 1 << 16:
            raise InvalidInputError(
                f"{name} is not a valid RTSP address (in a password, write a slash as %2F)"
            )
        login, host, port, path = found.groups()
        user, _, password = (login or "").partition(":")
        self.url = f"rtsp://{host}{f':{port}' if port else ''}{path or ''}"
        """Without the password."""
        self.session = ""
        self._name, self._user_agent, self._timeout = name, user_agent, timeout
        self._credentials = Credentials(unquote(user), unquote(password)) if login else None
        self._splitter, self._sequence = Splitter(), 0
        self._packets: deque[Interleaved] = deque(maxlen=_MOST_EARLY)
        self.socket = _connect(host.strip("[]"), int(port or _DEFAULT_PORT), timeout)

    def request(self, method: str, url: str, **headers: str) -> Message:
        """The answer, whatever its status, unless it refuses us the right."""
        for _ in range(2):  # The first try may only learn the challenge, or a new nonce.
            self.send(method, url, **headers)
            answer = self._await_answer()
            if answer.status != _UNAUTHORIZED:
                return answer
            if self._credentials is None:
                raise ReadError(
                    f"cannot read {self._name}: it needs a user name and a password, as in "
                    "rtsp://user:password@host/path (401 Unauthorized)"
                )
            if not self._credentials.accept(answer.all("www-authenticate")):
                raise NotSpokenError("this kind of authentication")
        raise ReadError(
            f"cannot read {self._name}: the user name or the password is wrong (401 Unauthorized)"
        )

    def send(self, method: str, url: str, **headers: str) -> None:
        """Ask without waiting for the answer."""
        self._sequence += 1
        url = quote(url, safe="!#$%&'()*+,/:;=?@[]~|{}^")
        fields = {
            "CSeq": str(self._sequence),
            "User-Agent": self._user_agent,
            "Session": self.session,
            "Authorization": self._credentials and self._credentials.answer(method, url),
            **headers,
        }
        lines = [f"{method} {url} RTSP/1.0", *(f"{k}: {v}" for k, v in fields.items() if v)]
        text = "".join(re.sub(r"[\r\n]", " ", line) + "\r\n" for line in lines)
        self.socket.sendall(f"{text}\r\n".encode())

    def read(self) -> None:
        """Take in what has arrived while the session plays."""
        for message in self._receive():
            if message.status == _UNAUTHORIZED and self._credentials:
                self._credentials.accept(message.all("www-authenticate"))

    def take_packets(self) -> list[Interleaved]:
        return [self._packets.popleft() for _ in range(len(self._packets))]

    def _await_answer(self) -> Message:
        start = time.monotonic()
        while not self._timeout or time.monotonic() - start < self._timeout:
            for message in self._receive():
                if message.status and message.header("cseq") in ("", str(self._sequence)):
                    return message
        raise TimeoutError

    def _receive(self) -> list[Message]:
        if not (data := self.socket.recv(1 << 18)):
            raise ConnectionResetError("the server closed the connection")
        items = self._splitter.feed(data)
        self._packets += (item for item in items if isinstance(item, Interleaved))
        messages = [item for item in items if isinstance(item, Message)]
        for request in (message for message in messages if message.status is None):
            # Some servers ask whether we are still there.
            is_ping = request.first_line.startswith(("OPTIONS", "GET_PARAMETER"))
            status = "200 OK" if is_ping else "501 Not Implemented"
            answer = f"RTSP/1.0 {status}\r\nCSeq: {request.header('cseq')}\r\n\r\n"
            self.socket.sendall(answer.encode())
        return messages


def _connect(host: str, port: int, timeout: float | None) -> socket.socket:
    start = time.monotonic()
    while True:
        try:
            sock = socket.create_connection((host, port), min(timeout or 1e9, _CONNECT_ATTEMPT))
        except TimeoutError:
            if timeout and time.monotonic() - start >= timeout:
                raise
        except UnicodeError:
            raise OSError("its host name is invalid") from None
        else:
            sock.settimeout(timeout)
            return sock
