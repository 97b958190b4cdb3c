"""Spares, their orders, and the demand ahead. The advice reads `shelf`, which lies below the rest."""
