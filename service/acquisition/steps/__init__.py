"""Which step comes next, how each kind is measured, and how a step waits and shows progress."""
