"""Measurements of speed and accuracy, and drills. `make benchmark` runs them; docs/performance.md has the results."""
