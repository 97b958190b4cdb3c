"""Measurements of speed and accuracy. `make benchmark` runs them; the docs have the results."""

import tests  # noqa: F401  (Keeps NumPy to one thread, as the `remnant` command does.)
