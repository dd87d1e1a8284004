"""What a user gets from `pip install`, outside the checkout."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    return subprocess.run([str(word) for word in command], capture_output=True, text=True, check=True, **options).stdout


def test_the_package_and_the_wire_messages_load_no_numpy():
    loaded = run(sys.executable, "-c", "import sys, phasewatch.cli, phasewatch.wire; print(*sys.modules)").split()
    assert "phasewatch.wire" in loaded
    assert not {"numpy", "pandas", "scipy"} & set(loaded)


def test_the_gateways_pins_are_the_tested_ones():
    def pins(path):
        return {line.split(" ;")[0] for line in (ROOT / path).read_text().splitlines() if not line.startswith("#")}

    assert pins("deploy/gateway-requirements.txt") <= pins("constraints.txt")


@pytest.mark.install
def test_a_wheel_holds_every_file_of_the_packages(tmp_path):
    run(sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile", "--target", tmp_path, ROOT)

    def files(folder):
        packages = ("phasewatch", "edge_agent", "central", "simulator")
        paths = (path for package in packages for path in (folder / package).rglob("*.*"))
        return {path.relative_to(folder) for path in paths if path.suffix != ".pyc"}

    assert files(tmp_path) == files(ROOT)
