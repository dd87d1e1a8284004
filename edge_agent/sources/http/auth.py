"""Answers a server's challenge for a password: Basic (RFC 7617) or Digest (RFC 7616). No I/O.

urllib is not used, because it learns SHA-256 digests only in Python 3.14, and asks for a new nonce with each request.
"""

import base64
import hashlib
import re
import secrets

_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA256": "sha256"}
_PARAMETER = re.compile(r'([\w-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))')


class PasswordAuth:
    """Keeps the last challenge and answers it in every request, because a Shelly has only 32 nonces to give out."""

    def __init__(self, username: str, password: str) -> None:
        self._username, self._password = username, password
        self._scheme: str | None = None
        self._challenge: dict[str, str] = {}
        self._nonce_count = 0

    def accept(self, challenges: list[str]) -> None:
        """Take the WWW-Authenticate headers of a 401 response. A digest is preferred, as it hides the password."""
        self._scheme, self._nonce_count = "basic", 0
        for header in challenges:
            if found := re.search(r"(?:^|,)\s*digest\s(.*)", header, re.IGNORECASE | re.DOTALL):
                pairs = reversed(_PARAMETER.findall(found[1]))  # A second challenge may follow in the same header.
                self._challenge = {
                    name.lower(): re.sub(r"\\(.)", r"\1", quoted) or bare for name, quoted, bare in pairs
                }
                self._scheme = "digest" if self._hash_name else None
                if self._scheme:
                    return

    def authorization(self, target: str) -> str | None:
        """The Authorization header for a GET of `target`, or None while there is no challenge to answer."""
        if self._scheme == "basic":
            return "Basic " + base64.b64encode(f"{self._username}:{self._password}".encode()).decode()
        return self._digest(target) if self._scheme else None

    @property
    def _hash_name(self) -> str:
        return _HASHES.get(self._challenge.get("algorithm", "MD5").upper(), "")

    def _digest(self, target: str) -> str:
        """response = H(H(user:realm:password):nonce:nc:cnonce:auth:H(GET:target)), from RFC 7616, section 3.4.1."""

        def hashed(*parts: str) -> str:
            return hashlib.new(self._hash_name, ":".join(parts).encode()).hexdigest()

        self._nonce_count += 1
        challenge, count, client_nonce = self._challenge, f"{self._nonce_count:08x}", secrets.token_hex(8)
        realm, nonce = challenge.get("realm", ""), challenge.get("nonce", "")
        secret = hashed(self._username, realm, self._password)
        quoted = {"username": self._username, "realm": realm, "nonce": nonce, "uri": target, "cnonce": client_nonce}
        quoted["response"] = hashed(secret, nonce, count, client_nonce, "auth", hashed("GET", target))
        if "opaque" in challenge:
            quoted["opaque"] = challenge["opaque"]
        fields = [f'{name}="{_escape(value)}"' for name, value in quoted.items()]
        return f"Digest {', '.join(fields)}, algorithm={challenge.get('algorithm', 'MD5')}, qop=auth, nc={count}"


def _escape(text: str) -> str:
    return re.sub(r'["\\]', r"\\\g<0>", text)
