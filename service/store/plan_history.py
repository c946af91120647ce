"""Has moved to `scans`."""

from pmtbench.service.store.scans import last_run_at, scans_of_plan

__all__ = ["last_run_at", "scans_of_plan"]
