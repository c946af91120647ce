"""The dashboard. Its pages hold no data: their scripts read the REST API like any other client."""

from pmtbench.service.pages.routes import router

__all__ = ["router"]
