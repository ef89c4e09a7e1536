"""Basic (RFC 7617) and digest (RFC 7616) authentication."""

from __future__ import annotations

import base64
import hashlib
import secrets
from dataclasses import dataclass, field
from urllib.request import parse_http_list

_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}


@dataclass
class Credentials:
    user: str
    password: str = field(repr=False)
    _digest: dict[str, str] | None = None
    _is_basic: bool = False
    _count: int = 0

    def accept(self, challenges: list[str]) -> bool:
        """Take the server's WWW-Authenticate headers. False if none can be answered."""
        schemes = [challenge.partition(" ") for challenge in challenges]
        for scheme, _, text in schemes:
            pairs = (item.partition("=") for item in parse_http_list(text))
            values = {name.strip().lower(): value.strip().strip('"') for name, _, value in pairs}
            if scheme.lower() == "digest" and _hash_name(values):
                self._digest, self._count = values, 0
                return True
        self._digest = None
        self._is_basic = any(scheme.lower() == "basic" for scheme, _, _ in schemes)
        return self._is_basic

    def answer(self, method: str, url: str) -> str | None:
        """The Authorization header. There is none until the server has asked for one."""
        if self._digest is not None:
            return self._answer_digest(self._digest, method, url)
        token = base64.b64encode(f"{self.user}:{self.password}".encode()).decode()
        return f"Basic {token}" if self._is_basic else None

    def _answer_digest(self, challenge: dict[str, str], method: str, url: str) -> str:
        def digest(*parts: str) -> str:
            return hashlib.new(_hash_name(challenge), ":".join(parts).encode()).hexdigest()

        realm, nonce = challenge.get("realm", ""), challenge.get("nonce", "")
        self._count += 1
        count, own_nonce = f"{self._count:08x}", secrets.token_hex(8)
        secret, request = digest(self.user, realm, self.password), digest(method, url)
        if challenge.get("algorithm", "").lower().endswith("-sess"):
            secret = digest(secret, nonce, own_nonce)
        quoted = {"username": self.user, "realm": realm, "nonce": nonce, "uri": url}
        plain = {"algorithm": challenge["algorithm"]} if "algorithm" in challenge else {}
        if "auth" in challenge.get("qop", "").replace(",", " ").split():
            quoted["response"] = digest(secret, nonce, count, own_nonce, "auth", request)
            quoted["cnonce"] = own_nonce
            plain |= {"qop": "auth", "nc": count}
        else:
            quoted["response"] = digest(secret, nonce, request)
        if "opaque" in challenge:
            quoted["opaque"] = challenge["opaque"]
        fields = [f'{name}="{_escape(value)}"' for name, value in quoted.items()]
        return "Digest " + ", ".join(fields + [f"{name}={value}" for name, value in plain.items()])


def _hash_name(challenge: dict[str, str]) -> str:
    return _HASHES.get(challenge.get("algorithm", "MD5").upper().removesuffix("-SESS"), "")


def _escape(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"')
