"""Signing in, people, and what an admin sets up."""
