"""A running central with a small made-up fleet, whose names are as awkward as names get."""

from contextlib import contextmanager
from dataclasses import dataclass

import httpx

from central.application import Application
from central.config import Config, Http
from phasewatch.files import write_devices
from phasewatch.model.devices import Device
from tests.central.fleet import Fleet

AREA, OTHER = "<b>Süd/Ost</b> 100% &x=#?", ".."
NAMES = ("=1+1", "<img src=x onerror=alert(1)>", "../a%2Fb", '名前 "é" + \', </script><!--')
TOKEN = "a long token, für the tests"


def awkward_fleet():
    fleet = Fleet(areas=(AREA, OTHER))
    for k, name in enumerate(NAMES):
        for table in (fleet.area, fleet.volts, fleet.truth):
            table[name] = table.pop(f"{AREA}-hems{k}")
    return fleet


def list_devices(fleet, path, records=None):
    devices = [
        Device(name, "box" if "-box" in name else "hems", area=area, **(records or {}).get(name, {}))
        for name, area in fleet.area.items()
    ]
    write_devices(devices, path)


@dataclass
class Site:
    service: Application
    fleet: Fleet
    http: httpx.Client

    @property
    def url(self):
        return self.service.http_url

    def get(self, route, **parameters):
        response = self.http.get(f"/api/v1/{route}", params=parameters)
        assert response.status_code == 200, response.text
        return response.json()

    def replay(self, first=0, stop=None):
        self.fleet.replay(self.service.broker_url, first, stop, size=300)
        self.service.refresh()


@contextmanager
def running(folder, token=None, port=0, records=None, fleet=None, **settings):
    """`records` gives further fields of some devices."""
    fleet = fleet or awkward_fleet()
    list_devices(fleet, folder / "devices.csv", records)
    http = Http(address=f"127.0.0.1:{port}", token=token)
    config = Config(
        devices=folder / "devices.csv", data=folder / "data", embedded_port=0, http=http, workers=0, **settings
    )
    with Application(config) as service, httpx.Client(base_url=service.http_url, timeout=60, trust_env=False) as client:
        yield Site(service, fleet, client)
