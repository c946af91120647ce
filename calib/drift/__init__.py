"""The statistics of a gain's history, on plain numbers. All sums are in ln G, and times in days."""
