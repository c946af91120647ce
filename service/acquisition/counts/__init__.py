"""Filling histograms once, and what a short count tells of the pedestals, the LED and leaks."""
