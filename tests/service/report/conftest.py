from tests.service.pages.lab import lab

__all__ = ["lab"]
