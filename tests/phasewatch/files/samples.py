"""One small made-up data set, and the means to write it in many forms."""

import numpy as np
import pandas as pd

from phasewatch.files import VoltageOptions, read_voltages
from phasewatch.model.devices import Device

DEVICES = (Device("box1", "box"), Device("home1", "hems"), Device("home2", "hems"))
CHANNELS = ["box1:L1", "box1:L2", "box1:L3", "home1", "home2"]


def readings(start="2026-01-13", slots=100, step="15min"):
    index = pd.date_range(start, periods=slots, freq=step, tz="UTC", name="time")
    return pd.DataFrame(np.random.default_rng(1).normal(230, 2, (slots, 5)).round(1), index, CHANNELS)


def wide(frame, stamp="%Y-%m-%dT%H:%M:%SZ", zone="UTC"):
    """`stamp` is a format or a function."""
    times = frame.index.tz_convert(zone)
    stamps = times.strftime(stamp) if isinstance(stamp, str) else [stamp(time) for time in times]
    return frame.set_axis(pd.Index(stamps, name="time")).reset_index()


def long(frame, **how):
    table = wide(frame, **how).melt("time", var_name="device", value_name="voltage")
    table.insert(2, "channel", table.device.str.partition(":")[2])
    return table.assign(device=table.device.str.partition(":")[0])


def per_meter(frame, **how):
    table = wide(frame, **how)
    parts = [table[["time", *CHANNELS[:3]]].set_axis(["time", "L1", "L2", "L3"], axis=1).assign(device="box1")]
    parts += [
        pd.DataFrame({"time": table.time, "L1": table[h], "L2": 0.0, "L3": 0.0, "device": h}) for h in CHANNELS[3:]
    ]
    return pd.concat(parts, ignore_index=True)[["device", "time", "L1", "L2", "L3"]]


def read(folder, content, devices=DEVICES, name="export.csv", **options):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_voltages(folder / name, devices, VoltageOptions(**options))


def assert_same(result, frame, atol=0):
    pd.testing.assert_frame_equal(result.frame, frame.astype(np.float32), check_freq=False, rtol=0, atol=atol)
