"""Watching readings with no model: the condition, standstills, and a fast sensor's periods."""
