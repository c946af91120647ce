"""Calibration certificates: one self-contained HTML file for a scan or a tube."""
