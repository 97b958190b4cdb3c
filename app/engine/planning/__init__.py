"""Optimisations that are too heavy for the path of a reading."""
