"""A program that was written against the release keeps working. Never edit interface.txt to make this pass."""

import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASED = set((HERE / "interface.txt").read_text().splitlines())
PARTS = ["python", "command", "setting", "file", "topic", "payload", "route", "response", "metric"]
SAME_IN_EFFECT = {
    # The default now follows --meters, and is 0 without that flag.
    "command: phasewatch simulate --accuracy-class defaults to 0",
}


@pytest.fixture(scope="module")
def present():
    done = subprocess.run([sys.executable, HERE / "describe.py"], cwd=HERE.parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines())


def newly_required(facts):
    """Whatever must now be given, to a command, function, route or table of settings that the release had."""
    for fact in facts - RELEASED:
        if fact.endswith(" is required"):
            place = fact.removesuffix(" is required")
            owner = place[: max(place.rfind(mark) for mark in (" -", " argument", " ?", ".", "("))]
            if owner in RELEASED or any(old.startswith((f"{owner}.", f"{owner} ")) for old in RELEASED):
                yield fact


def test_all_that_was_released_is_still_there(present):
    assert {fact.partition(":")[0] for fact in RELEASED} == set(PARTS)
    gone = {fact for fact in RELEASED - present - SAME_IN_EFFECT if not fact.endswith(" is required")}
    assert sorted(gone) == []
    assert sorted(newly_required(present)) == []


@pytest.mark.parametrize(
    ("fact", "breaks"),
    [
        ("command: phasewatch serve --region is required", True),
        ("command: phasewatch later --region is required", False),
        ("setting: central .broker.region is required", True),
        ("setting: central .later.region is required", False),
        ("route: POST /api/v1/checks body .region is required", True),
        ("route: GET /api/v1/areas ?region is required", True),
        ("python: identify(region) is required", True),
    ],
)
def test_only_something_new_may_require_more(fact, breaks):
    assert bool(list(newly_required({fact}))) == breaks
