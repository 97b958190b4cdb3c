"""Spares, their orders, and the demand ahead."""
