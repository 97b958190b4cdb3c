"""Learning how assets' attributes, their duty, scale their lives."""
