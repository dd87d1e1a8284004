"""The tutorial's simulated export. It ships as a file, so that later changes to the simulator leave it as it is."""

from pathlib import Path

EXPORT = Path(__file__).with_name("export.csv.gz")
