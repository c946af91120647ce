import socket

import pytest
from apprise.plugins.slack import NotifySlack

from pmtbench.calib.errors import InputError
from pmtbench.service.notifications.receivers import DeliveryError, Receiver
from tests.service.notifications.conftest import SECRET

NAME = "<b>=1+1 <!channel> @all **x** [a](b)"


@pytest.mark.parametrize("option", ["", "&format=html"])
def test_names_stay_text_in_mail(mailbox, option):
    Receiver("mail", mailbox.url + option).send(f"{NAME}\r\nBcc: other@lab.test", NAME)
    [mail] = mailbox.received
    assert mail["Bcc"] is None
    assert mail["Subject"] == f"{NAME} Bcc: other@lab.test"
    assert "<b>=1+1" in mail.get_body(("plain",)).get_content()
    html = mail.get_body(("html",))
    assert (html is not None and "&lt;b&gt;=1+1" in html.get_content()) == bool(option)


def test_names_stay_text_in_mattermost(webhook):
    Receiver("chat", webhook.url("mmost")).send(NAME, NAME)
    escaped = "\\<b\\>=1+1 \\<!channel\\> @\u200ball \\*\\*x\\*\\* \\[a\\](b)"
    assert webhook.received[0]["text"].splitlines() == [escaped] * 2


def test_names_stay_text_in_slack(webhook, monkeypatch):
    monkeypatch.setattr(NotifySlack, "webhook_url", webhook.url("http"))
    monkeypatch.setattr(NotifySlack, "request_rate_per_sec", 0)
    for variable in ("HTTPS_PROXY", "https_proxy"):  # Slack itself is never reached.
        monkeypatch.setenv(variable, webhook.url("http"))
    with pytest.raises(DeliveryError):  # The stand-in does not answer "ok".
        Receiver("chat", "slack://T0000/B0000/XXXX").send(NAME, NAME)
    [posted] = webhook.received
    [attachment] = posted["attachments"]
    assert not posted["mrkdwn"]
    for text in (attachment["title"], attachment["text"]):
        assert text.startswith("&lt;b&gt;=1+1 &lt;!channel&gt; @\u200ball")


@pytest.mark.parametrize("url", [f"nosuch://{SECRET}@127.0.0.1", f"json://:{SECRET}@[/"])
def test_an_unusable_url_is_refused_by_name(url, caplog, capsys):
    with pytest.raises(InputError, match=r"notifications\.receivers\.hook") as refusal:
        Receiver("hook", url)
    assert SECRET not in str(refusal.value) + caplog.text + str(capsys.readouterr())


def test_nothing_listening_is_told_without_the_url():
    with socket.create_server(("127.0.0.1", 0)) as closed:
        port = closed.getsockname()[1]
    with pytest.raises(DeliveryError, match=r"^the connection failed$"):
        Receiver("hook", f"json://127.0.0.1:{port}/{SECRET}").send("title", "body")
