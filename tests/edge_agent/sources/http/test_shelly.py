"""Shellies, and with them the HTTP client's passwords, TLS, redirects and rate limit."""

import base64
import hashlib
import time
from urllib.request import parse_http_list, parse_keqv_list

import pytest
import trustme

from edge_agent.sources.base import MeterError
from tests.edge_agent.meters import meter
from tests.edge_agent.sources.http.server import EM, THREE, serving

PAGES = {"/rpc/Shelly.GetStatus": {"em:0": EM, "sys": {"unixtime": 1767571200}}}


def shelly(address, **table):
    return meter(source="shelly", address=address, channels=3, **table).open(900)


class DigestGuard:
    """Like firmware 2.0: only the newest nonce is valid, and its count must rise from 1."""

    def __init__(self, algorithm="SHA-256"):
        self.algorithm, self.challenges, self.nonce, self.count = algorithm, 0, None, 0

    def hashed(self, text):
        return hashlib.new(self.algorithm.replace("-", ""), text.encode()).hexdigest()

    def __call__(self, request):
        given = parse_keqv_list(parse_http_list(request.headers.get("Authorization", "").removeprefix("Digest ")))
        self.count += 1
        middle = f"{self.nonce}:{self.count:08x}:{given.get('cnonce')}:auth"
        proof = self.hashed(f"{self.hashed('admin:pro, 3em:pw')}:{middle}:{self.hashed('GET:' + request.path)}")
        if (given.get("response"), given.get("nc"), given.get("opaque")) == (proof, f"{self.count:08x}", "x"):
            return None
        self.challenges += 1
        self.nonce, self.count = f"a/{self.challenges}+b==", 0
        fields = f'qop="auth", realm="pro, 3em",nonce="{self.nonce}", opaque="x", algorithm={self.algorithm}'
        return 401, {"WWW-Authenticate": f"Digest {fields}"}


@pytest.mark.parametrize("algorithm", ["SHA-256", "MD5"])
def test_a_nonce_is_reused_until_it_expires(algorithm):
    with serving(PAGES, guard := DigestGuard(algorithm)) as url:
        source = shelly(url, password="pw")
        samples = [source.poll() for _ in range(12)]
        assert guard.challenges == 1
        guard.nonce = None
        samples.append(source.poll())
        assert guard.challenges == 2
        with pytest.raises(MeterError, match="missing or wrong"):
            shelly(url, password="other").poll()
    assert all((sample.raw, sample.meter_time_s) == (THREE, 1767571200) for sample in samples)


def test_a_gen1_shelly_with_a_password():
    def guard(request):
        right = request.headers["Authorization"] == "Basic " + base64.b64encode(b"admin:pw").decode()
        return None if right else (401, {"WWW-Authenticate": 'Basic realm="shelly"'})

    with serving({"/status": {"emeters": [{"voltage": volts} for volts in THREE.values()]}}, guard) as url:
        assert shelly(url, password="pw").poll().raw == THREE


@pytest.mark.parametrize(("headers", "least_s"), [({}, 2), ({"Retry-After": "1"}, 1)])
def test_after_429_the_next_request_waits(headers, least_s):
    times = []
    with serving(PAGES, lambda _: times.append(time.monotonic()) or (len(times) == 1 and (429, headers))) as url:
        assert shelly(url).poll().raw == THREE
    assert times[1] - times[0] >= least_s


@pytest.mark.parametrize("asked", ["120", "Fri, 01 Jan 2100 00:00:00 GMT"])
def test_a_device_that_asks_for_a_long_pause_is_left_alone(asked):
    requests = []
    with serving(PAGES, lambda request: requests.append(request) or (429, {"Retry-After": asked})) as url:
        source = shelly(url)
        for _ in range(3):
            with pytest.raises(MeterError, match="too many requests"):
                source.poll()
    assert len(requests) == 1


@pytest.fixture
def authority(tmp_path):
    made = trustme.CA()
    made.cert_pem.write_to_path(tmp_path / "ca.pem")
    return made


def test_https_is_verified_unless_the_settings_say_otherwise(authority, tmp_path):
    own, ca_file = authority.issue_cert("127.0.0.1"), tmp_path / "ca.pem"
    own.cert_chain_pems[0].write_to_path(tmp_path / "own.pem")
    with serving(PAGES, certificate=own) as url, serving(PAGES, certificate=authority.issue_cert("m.test")) as misnamed:
        for address, table in [(url, {}), (url, {"verify": "ca"}), (misnamed, {"ca_file": ca_file})]:
            with pytest.raises(MeterError, match="is not trusted"):
                shelly(address, **table).poll()
        assert shelly(url, ca_file=ca_file).poll().raw == THREE
        assert shelly(url, ca_file=tmp_path / "own.pem").poll().raw == THREE
        assert shelly(misnamed, ca_file=ca_file, verify="ca").poll().raw == THREE
        assert shelly(misnamed, verify="none").poll().raw == THREE
        with pytest.raises(MeterError, match="cannot be loaded"):
            shelly(url, ca_file=tmp_path / "absent.pem").poll()


def test_a_redirect_to_https_is_followed_and_remembered(authority):
    redirected = []
    with (
        serving(PAGES, DigestGuard(), authority.issue_cert("m.test")) as secure,
        serving({}, lambda request: redirected.append(request) or (307, {"Location": secure + request.path})) as url,
    ):
        source = shelly(url, password="pw")
        assert [source.poll().raw, source.poll().raw, len(redirected)] == [THREE, THREE, 1]


def test_a_redirect_to_another_host_or_away_from_https_is_refused(authority):
    reached = []
    with serving(PAGES, reached.append) as plain:
        for location, certificate in [
            (plain.replace("127.0.0.1", "localhost"), None),
            (plain, authority.issue_cert("m")),
        ]:
            with (
                serving({}, lambda _, to=location: (302, {"Location": to}), certificate) as url,
                pytest.raises(MeterError, match="redirects"),
            ):
                shelly(url, verify="none", password="pw").poll()
    assert reached == []


def test_another_server_is_not_taken_for_a_shelly():
    with serving({}) as url, pytest.raises(MeterError, match="Is it a Shelly"):
        shelly(url).poll()
    with pytest.raises(MeterError, match="cannot be reached"):
        shelly(url).poll()
