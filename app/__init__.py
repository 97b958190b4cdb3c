"""Remnant: remaining-life forecasts and maintenance decisions."""
