"""A simulated plant to look at."""
