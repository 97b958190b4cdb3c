"""The fleet, machines, and one asset with its records."""
