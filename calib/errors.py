"""The errors pmtbench raises on purpose. Their text is written for the user."""


class PmtbenchError(Exception):
    """The work could not be done. Commands exit with 1."""


class InputError(PmtbenchError, ValueError):
    """A file, option or setting is wrong. Commands exit with 2."""


class MissingExtraError(InputError):
    """An optional dependency is needed and not installed."""

    @classmethod
    def needed_for(cls, purpose: str, extra: str) -> "MissingExtraError":
        return cls(
            f"{purpose} needs the '{extra}' extra. "
            f'Install it from the pmtbench source folder with: pip install ".[{extra}]"'
        )
