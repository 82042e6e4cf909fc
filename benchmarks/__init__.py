"""Benchmarks against other samplers. `python -m benchmarks.run --help` lists the options."""
