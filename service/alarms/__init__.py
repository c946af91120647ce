"""From the gain history to alarms, and their life cycle."""
