"""`bench.toml`: one module a section, and the loader."""

from pmtbench.service.config.loading import load_config
from pmtbench.service.config.root import Config

__all__ = ["Config", "load_config"]
