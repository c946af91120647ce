"""Has moved to `pmtbench.service.wording`."""

from pmtbench.service.wording import so_many

__all__ = ["so_many"]
