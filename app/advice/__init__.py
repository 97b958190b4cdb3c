"""Status and recommendation: made from an asset's history, stored, and kept up with the clock."""
