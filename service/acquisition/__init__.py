"""From a plan to stored runs: the scheduler, and everything that drives the instruments."""
