"""Made-up addresses and customer numbers for a made-up fleet. No person is named."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from phasewatch.model.devices import Device

_STREETS = ("Example Street", "Sample Road", "Specimen Lane", "Mock Avenue", "Dummy Close", "Model Way", "Test Row")


def with_addresses(devices: Sequence[Device]) -> tuple[Device, ...]:
    """Each zone is a street, whose homes and cabinets are numbered in the order in which they are listed."""
    zones = sorted({str(device.zone) for device in devices})
    street_of = {zone: _STREETS[k % len(_STREETS)] for k, zone in enumerate(zones)}
    numbers, labelled = Counter[tuple[str, str]](), []
    for position, device in enumerate(devices):
        street = street_of[str(device.zone)]
        numbers[street, device.kind] += 1
        number = numbers[street, device.kind]
        if device.kind == "box":
            labels = {"address": f"Cabinet {number}, {street}"}
        else:
            labels = {"address": f"{number} {street}", "customer": f"DEMO-{position:05}"}
        labelled.append(replace(device, labels=tuple(labels.items())))
    return tuple(labelled)
