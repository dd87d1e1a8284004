"""Shelly devices, polled over HTTP. Unlike their notifications, a poll has no change threshold and omits nothing.

Gen2+ answers at /rpc/Shelly.GetStatus and asks for a SHA-256 digest, which urllib learns only in Python 3.14. Gen1
answers at /status and asks for basic authentication. Redirects and proxies are not followed.
"""

import base64
import hashlib
import re
import secrets
from contextlib import closing
from http import HTTPStatus
from typing import Literal
from urllib.parse import urlsplit

from pydantic import SecretStr, field_validator

from edge_agent.sources import payload
from edge_agent.sources.base import (
    Channels,
    Duration,
    Meter,
    MeterError,
    PolledSource,
    Sample,
    check_address,
    poll_period_s,
)
from edge_agent.sources.payload import Pick
from edge_agent.sources.presets import shelly_components

_TIMEOUT_S = 4.0


class ShellyMeter(Meter):
    source: Literal["shelly"]
    channels: Channels
    every: Duration | None = None
    username: str = "admin"
    password: SecretStr | None = None

    @field_validator("address")
    @classmethod
    def _well_formed(cls, address: str) -> str:
        return check_address(address, "http")

    def open(self, slot_s: int) -> "ShellySource":
        return ShellySource(self, poll_period_s(self.every, slot_s))


class ShellySource(PolledSource):
    def __init__(self, meter: ShellyMeter, every_s: float) -> None:
        super().__init__(every_s)
        self._meter, self._finding = meter, ""
        gen2 = [Pick(f"{name}.{pick.path}", pick.channel) for name, pick in shelly_components(meter.channels)]
        gen1 = [Pick(f"emeters.{k}.voltage", k) for k in range(meter.channels)]
        self._pages = [
            ("/rpc/Shelly.GetStatus", [*gen2, Pick("sys.unixtime", None)]),
            ("/status", [*gen1, Pick("voltage", 0), Pick("unixtime", None)]),
        ]

    def poll(self) -> Sample:
        for _ in range(len(self._pages)):
            page, picks = self._pages[0]
            status, challenge, body = self._get(page)
            if status == HTTPStatus.UNAUTHORIZED and self._meter.password:
                status, _, body = self._get(page, self._answer(challenge, page, self._meter.password))
            if status == HTTPStatus.UNAUTHORIZED:
                raise MeterError(f"{self._meter.address} wants a password, and the one set is missing or wrong.")
            if status == HTTPStatus.OK:
                document = payload.parse(body)
                sample = payload.take(document, picks)
                self._finding = "" if sample.raw else f"{page} has no voltage, but {payload.describe(document)}."
                return sample
            self._pages.reverse()
        raise MeterError(f"{self._meter.address} answers with HTTP status {status}. Is it a Shelly?")

    def explain_silence(self) -> str:
        return self._finding

    def _get(self, page: str, authorization: str = "") -> tuple[int, str, bytes]:
        from http.client import HTTPConnection, HTTPException

        address = self._meter.address
        try:
            with closing(HTTPConnection(urlsplit(address).netloc, timeout=_TIMEOUT_S)) as connection:
                connection.request("GET", page, headers={"Authorization": authorization} if authorization else {})
                answer = connection.getresponse()
                return answer.status, answer.getheader("WWW-Authenticate", ""), answer.read(payload.MAX_PAYLOAD_BYTES)
        except OSError as error:
            raise MeterError(f"{address} cannot be reached: {error}. Check the address and the network.") from error
        except (HTTPException, ValueError) as error:
            raise MeterError(f"{address} does not answer in HTTP. Check the address.") from error

    def _answer(self, challenge: str, page: str, password: SecretStr) -> str:
        """The Authorization header, by RFC 7616 or RFC 7617."""
        user, secret = self._meter.username, password.get_secret_value()
        if not challenge.lower().startswith("digest"):
            return "Basic " + base64.b64encode(f"{user}:{secret}".encode()).decode()

        def digest(*parts: str) -> str:
            return hashlib.sha256(":".join(parts).encode()).hexdigest()

        fields = dict(re.findall(r'(\w+)="([^"]*)"', challenge))
        realm, nonce, ours = fields.get("realm", ""), fields.get("nonce", ""), secrets.token_hex(8)
        proof = digest(digest(user, realm, secret), nonce, "00000001", ours, "auth", digest("GET", page))
        return (
            f'Digest username="{user}", realm="{realm}", nonce="{nonce}", uri="{page}", algorithm=SHA-256, '
            f'qop=auth, nc=00000001, cnonce="{ours}", response="{proof}"'
        )
