"""Real receivers on loopback ports, which can refuse what they are sent."""

import asyncio
import email
import email.policy
import json
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread

import pytest
from aiosmtpd.smtp import SMTP

SECRET = "s3cr3tT0ken"


class Webhook(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _WebhookHandler)
        self.received, self.is_down, self.may_answer = [], False, Event()
        self.may_answer.set()

    def url(self, scheme="json"):
        return f"{scheme}://127.0.0.1:{self.server_port}/{SECRET}"


class _WebhookHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.may_answer.wait(30)
        if not self.server.is_down:
            self.server.received.append(content)
        self.send_response(503 if self.server.is_down else 200)
        self.end_headers()
        self.wfile.write(self.path.encode())

    def log_message(self, *_):
        pass


class Mailbox:
    def __init__(self):
        self.received, self.is_down, self.url = [], False, None

    async def handle_DATA(self, _server, _session, envelope):
        if self.is_down:
            return "451 Try again later"
        self.received.append(
            email.message_from_bytes(envelope.content, policy=email.policy.default)
        )
        return "250 OK"


@pytest.fixture
def webhook():
    with Webhook() as server:
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.may_answer.set()
        server.shutdown()


@pytest.fixture
def mailbox():
    box, loop = Mailbox(), asyncio.new_event_loop()
    listening = loop.create_server(lambda: SMTP(box, hostname="lab", loop=loop), "127.0.0.1", 0)
    server = loop.run_until_complete(listening)
    port = server.sockets[0].getsockname()[1]
    box.url = f"mailto://127.0.0.1:{port}?smtp=127.0.0.1&from=bench@lab.test&to=shift@lab.test"
    thread = Thread(target=loop.run_forever, daemon=True)
    thread.start()
    yield box
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    server.close()
    loop.close()
