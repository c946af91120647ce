"""Bulk work: importing a lab's files, and refitting what is stored under a tag.

An import goes: `listing` -> `entries` -> `grouping` -> `planning` -> `storing` -> `fitting`.
Nothing is written before `storing`, so a dry run ends there.
"""
