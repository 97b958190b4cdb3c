"""Decisions for one part. They see only a remaining-life distribution and the costs."""
