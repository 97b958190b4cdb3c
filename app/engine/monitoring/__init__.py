"""Watching readings with no model: the trend, the condition, doubts, standstills, and a fast sensor's periods."""
