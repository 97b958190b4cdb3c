"""Planned stops. The advice reads `windows`, which lies below the rest."""
