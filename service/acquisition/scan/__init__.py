"""One scan from start to end: its loop over steps, their retries, saving them, and its ending."""
