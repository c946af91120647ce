"""`[server]`: where the API listens and who may use it."""

import re
import socket
from typing import Annotated

from pydantic import AfterValidator, Field

from pmtbench.service.config.section import Section

_SHORTEST_TOKEN = 16  # Too many characters to guess, if they are random.


def _check_token(token: str) -> str:
    if len(token) < _SHORTEST_TOKEN or not re.fullmatch(r"[!-~]+", token):
        raise ValueError(
            f"a token needs {_SHORTEST_TOKEN} or more ASCII characters and no spaces; "
            'make one with: python -c "import secrets; print(secrets.token_urlsafe())"'
        )
    return token


def _check_host(host: str) -> str:
    if not re.fullmatch(r"[\w.-]+(:\d+)?", host, re.ASCII):
        raise ValueError('write a name such as "pmt.example.org" or "pmt.example.org:8443"')
    return host.lower()


def _check_public_url(url: str) -> str:
    if not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", url):
        raise ValueError('write the address that people open, such as "https://pmt.example.org"')
    return url.rstrip("/")


_Token = Annotated[str, AfterValidator(_check_token)]


class ServerConfig(Section):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, ge=0, le=65535)
    read_tokens: list[_Token] = Field(default=[], repr=False)
    operate_tokens: list[_Token] = Field(default=[], repr=False)
    allowed_hosts: list[Annotated[str, AfterValidator(_check_host)]] = Field(default=[])
    public_url: Annotated[str, AfterValidator(_check_public_url)] | None = None

    @property
    def link_base(self) -> str:
        """What links in messages start with. It has no slash at the end."""
        host = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        return self.public_url or f"http://{f'[{host}]' if ':' in host else host}:{self.port}"

    @property
    def has_tokens(self) -> bool:
        return bool(self.read_tokens or self.operate_tokens)
