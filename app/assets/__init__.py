"""Asset types and assets."""
