"""Reads that give the wire models, shared by the API, the commands and the report."""
