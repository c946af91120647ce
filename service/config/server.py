"""`[server]`: where the API listens and who may use it."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from pmtbench.service.config.section import Section

MIN_TOKEN_LENGTH = 16


def _check_token(token: str) -> str:
    if len(token) < MIN_TOKEN_LENGTH or not re.fullmatch(r"[!-~]+", token):
        raise ValueError(
            f"a token needs {MIN_TOKEN_LENGTH} or more ASCII characters and no spaces; "
            'make one with: python -c "import secrets; print(secrets.token_urlsafe())"'
        )
    return token


def _check_host(host: str) -> str:
    if not re.fullmatch(r"[\w.-]+(:\d+)?", host, re.ASCII):
        raise ValueError('write a name such as "pmt.example.org" or "pmt.example.org:8443"')
    return host.lower()


_Token = Annotated[str, AfterValidator(_check_token)]


class ServerConfig(Section):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, ge=0, le=65535)
    read_tokens: list[_Token] = Field(default=[], repr=False)
    operate_tokens: list[_Token] = Field(default=[], repr=False)
    allowed_hosts: list[Annotated[str, AfterValidator(_check_host)]] = Field(default=[])

    @property
    def has_tokens(self) -> bool:
        return bool(self.read_tokens or self.operate_tokens)
