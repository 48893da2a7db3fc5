"""Samples of a specimen that was scanned or mapped: calibration, evidence and blocks."""
