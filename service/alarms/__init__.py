"""From the gain history to alarms, and their life cycle.

A review (`review.py`) judges a tube's whole history and finds its excursions: the stretches in
which something was wrong. `reconcile.py` then brings the stored alarms into line with them. Faults
that no history shows, such as a failed scan, are raised directly through `lifecycle.py`.

A "load" here is a deviation divided by its limit, so that above 1 it is an alarm.
"""
