"""Importing a file, and undoing that."""
