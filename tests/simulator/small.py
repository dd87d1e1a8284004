"""A small town for quick tests."""

from dataclasses import replace

from simulator.physics.timeline import Timeline
from simulator.varied import random_scenario, random_traits


def small_scenario(days=4, slot_s=900, seed=1, **changes):
    traits = replace(
        random_traits(seed),
        **{
            "homes": 30,
            "feeders": 2,
            "drop": 0.06,
            "ties": 0,
            "kron": False,
            "neutral_ratio": 1,
            "flats": 0,
            "three_phase": 0.15,
            "three_phase_hems": True,
            "metered": 1,
            "boxes": 6,
            "box_at_transformer": True,
            "bare_feeders": 0,
        }
        | changes,
    )
    return random_scenario(seed, Timeline(days, slot_s), traits)
