"""Simulated readings of one area: two boxes and six consumers."""

from datetime import UTC, datetime

import numpy as np

from phasewatch.model.devices import channel_names

AREA = "north"
START = datetime(2026, 1, 5, tzinfo=UTC)
FIRST_SLOT = int(START.timestamp()) // 900
WIRING = {"box0": "ABC", "box1": "ABC", "big": "BCA"} | {f"hems{k}": "ABC"[k % 3] for k in range(5)}
CHANNELS = [name for device, order in WIRING.items() for name in channel_names(device, len(order))]


def simulate(slots):
    chance = np.random.default_rng(4)
    phases = 230 + chance.normal(0, 1, (slots, 1)) + chance.normal(0, 1.5, (slots, 3))
    return {
        device: (phases[:, list(map("ABC".index, order))] + chance.normal(0, 0.5, (slots, len(order)))).round(2)
        for device, order in WIRING.items()
    }


def write_devices(folder):
    rows = [f"{device},{'box' if 'box' in device else 'hems'},{AREA}" for device in WIRING]
    (folder / "devices.csv").write_text("\n".join(["device,kind,area", *rows]))
    return folder / "devices.csv"


def assert_stored_once(central, volts):
    """Each reading is in its own slot, and a day either side holds nothing."""
    expected = np.pad(np.hstack(list(volts.values())), ((96, 96), (0, 0)), constant_values=np.nan)
    stored = central.readings(AREA, CHANNELS, FIRST_SLOT - 96, FIRST_SLOT - 96 + len(expected))
    np.testing.assert_allclose(stored, expected, atol=1e-4, rtol=0)
