"""Finished trials in an SQLite file, and the checks before any is used again."""
