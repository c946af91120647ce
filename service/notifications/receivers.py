"""Sends one message to one receiver through apprise, and keeps the receiver's URL to itself."""

import logging
import re
from contextvars import ContextVar

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.service.config.monitoring import NotificationsConfig
from pmtbench.service.store.alarm_tables import Severity

_TYPES: dict[str | None, NotifyType] = {
    Severity.WARNING: NotifyType.WARNING,
    Severity.CRITICAL: NotifyType.FAILURE,
}
_ZERO_WIDTH_SPACE = "\u200b"
# Mail and plain webhooks render no markup and call nobody, so their text needs no escaping.
_VERBATIM_SCHEMES = re.compile(r"(mailto|json|xml|form)s?://", re.IGNORECASE)
# Chat services that render Markdown, though apprise sends them plain text as it is.
_MARKDOWN_SCHEMES = re.compile(r"(mmosts?|mattermosts?|rockets?|discord|zulip)://", re.IGNORECASE)
_MARKDOWN = re.compile(r"[\\`*_~\[\]<>#|&]")

# apprise's log lines may quote the URL, so they are never shown. They only select one of these.
_CAUSES = {
    r"(?:error|status)[ =:]*([45]\d\d)\b": "it answered with HTTP status {}",
    r"authenticat|\b535\b": "it refused the user name or password",
    r"certificate|\bssl\b": "the encrypted connection failed",
    r"timed out|timeout": "it did not answer in time",
    r"connection|socket": "the connection failed",
}
_complaints: ContextVar[list[str]] = ContextVar("complaints")


class DeliveryError(PmtbenchError):
    """The receiver did not take the message. The text holds nothing of its URL."""


class Receiver:
    def __init__(self, name: str, url: str) -> None:
        self.name = name
        _keep_libraries_quiet()
        asset = AppriseAsset(async_mode=False)
        asset.app_id = asset.app_desc = "pmtbench"
        self._apprise = Apprise(asset=asset)
        service = Apprise.instantiate(url, asset=asset)
        if service is None or not self._apprise.add(service):
            raise InputError(
                f"notifications.receivers.{name}: apprise cannot use this URL; check its scheme "
                "and parts, and write characters such as @ / # in a password as %40 %2F %23"
            )
        # The scheme as apprise names it, since it also takes a service's own https:// address.
        scheme = service.url(privacy=True)  # type: ignore[no-untyped-call]
        self._is_verbatim = bool(_VERBATIM_SCHEMES.match(scheme))
        self._renders_markdown = bool(_MARKDOWN_SCHEMES.match(scheme))

    def send(
        self, title: str, body: str, severity: str | None = None, link: str | None = None
    ) -> None:
        """The `link` is our own, so it is not escaped as users' text is."""
        _complaints.set([])
        is_sent = self._apprise.notify(
            title=self._as_text(" ".join(title.split())),
            body=self._as_text(body) + (f"\n{link}" if link else ""),
            notify_type=_TYPES.get(severity, NotifyType.INFO),
            body_format=NotifyFormat.TEXT,
        )
        if not is_sent:
            raise DeliveryError(_cause("\n".join(_complaints.get())))

    def _as_text(self, text: str) -> str:
        """Keeps a name such as @channel or **x** from calling people or changing the layout."""
        if self._is_verbatim:
            return text
        if self._renders_markdown:
            text = _MARKDOWN.sub(r"\\\g<0>", text)
        return text.replace("@", "@" + _ZERO_WIDTH_SPACE)


def configured_receivers(config: NotificationsConfig) -> list[Receiver]:
    return [Receiver(name, each.url.get_secret_value()) for name, each in config.receivers.items()]


def _cause(said: str) -> str:
    for pattern, cause in _CAUSES.items():
        if match := re.search(pattern, said, re.IGNORECASE):
            return cause.format(*match.groups())
    return "it did not accept the message"


def _keep_libraries_quiet() -> None:
    """They log URLs, tokens included, so their records must never reach a handler."""
    for name in ("urllib3", "requests_oauthlib", "oauthlib"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    logger = logging.getLogger("apprise")
    logger.setLevel(logging.DEBUG)
    logger.addFilter(_divert)
    logger.propagate = False  # For its child loggers, which pass the filter by.


def _divert(record: logging.LogRecord) -> bool:
    """A log filter that keeps apprise's complaints for `send`, and lets no record through."""
    line = record.getMessage()
    # The other debug lines echo the message, whose words say nothing of why it failed.
    if record.levelno >= logging.WARNING or "Exception" in line[:30]:
        _complaints.get([]).append(line)
    return False
