"""Switching light and high voltage, remembering what is on, and telling people of a danger."""
