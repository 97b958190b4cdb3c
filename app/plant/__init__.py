"""Setting the plant's name, clock and currency."""
