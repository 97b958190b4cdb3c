"""What advice reads of an asset's surroundings: the plant's clock and currency, the shelf, and planned stops."""
