"""Measurements of speed, memory and calibration. Each is run as `python -m benchmarks.NAME`."""
