"""The database: its connection, its tables, and one module for each kind of record."""
