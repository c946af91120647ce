"""The former name of `drivers.background`, until its last importer has moved."""

from pmtbench.drivers.background import in_background as start_errand

__all__ = ["start_errand"]
