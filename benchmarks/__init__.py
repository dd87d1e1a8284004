"""Speed and memory, each figure beside a baseline of the same run. Run one with `python -m benchmarks.NAME`."""
