"""The demo: simulated nights through the real scheduler, drivers, sockets and workers."""
