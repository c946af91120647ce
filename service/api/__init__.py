"""The HTTP service: `app` assembles the routers of `routes`, and `server` serves it."""
