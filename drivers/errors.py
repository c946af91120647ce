"""What can go wrong with an instrument. Each error names it and says how to mend it."""

from pmtbench.calib.errors import PmtbenchError

_QUOTED_CHARACTERS = 100  # Of a command or reply: enough to know it by, in one line of the log.


def shorten(text: str) -> str:
    return text if len(text) <= _QUOTED_CHARACTERS else text[:_QUOTED_CHARACTERS] + "..."


class InstrumentError(PmtbenchError):
    """`problem` and `advice` are the two halves of the text, for callers that show them apart."""

    def __init__(self, instrument: str, problem: str, advice: str, command: str | None = None):
        self.instrument = instrument
        self.problem = problem if command is None else f"{problem} (command: {shorten(command)})"
        self.advice = advice
        super().__init__(f"{instrument}: {self.problem}. {advice}")


class LinkError(InstrumentError):
    """Unreachable, closed, silent, on the wrong remote interface, or taken by another client."""


class SilenceError(LinkError):
    """It took the connection, but did not answer in time."""


class ReplyError(InstrumentError):
    """The reply is not what the command should give."""


class SettingError(InstrumentError):
    """A setting was refused, read back differently, or has changed since it was made."""


class SafetyError(InstrumentError):
    """Going on could harm the bench. Never retry."""


class OverloadError(SafetyError):
    def __init__(self, instrument: str, channels: tuple[int, ...]):
        self.channels = channels
        super().__init__(
            instrument,
            f"input overload on {', '.join(f'C{channel}' for channel in channels)}",
            "Look for a light leak, too high a voltage or a wrong cable before measuring again.",
        )


class TripError(SafetyError):
    def __init__(self, instrument: str, channel: int, cause: str):
        self.channel = channel
        super().__init__(
            instrument,
            f"channel {channel} tripped: {cause}",
            "Check the tube, its base, the cable and the dark box, then clear the alarm on the "
            "supply. pmtbench never resets a trip.",
        )
