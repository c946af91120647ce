"""What can go wrong in the store. The API gives each its own status."""

from pmtbench.calib.errors import InputError, PmtbenchError


class StoreUnavailableError(PmtbenchError):
    """The database is down, locked or out of space. Trying again later may work."""


class StoreDamagedError(StoreUnavailableError):
    """The database cannot be read as it was written, until someone restores it."""


class NotFoundError(InputError):
    """No such tube, scan, run, plan, tag or alarm."""


class ConflictError(InputError):
    """The request contradicts what is stored."""
