"""The mathematics. It knows no HTTP, database or clock, so it works from a notebook."""
