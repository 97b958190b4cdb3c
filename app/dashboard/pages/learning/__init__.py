"""Types, their models, and jobs."""
