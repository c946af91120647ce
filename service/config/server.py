"""`[server]`: where the API listens and who may use it."""

from pydantic import Field

from pmtbench.service.config.section import Section


class ServerConfig(Section):
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
