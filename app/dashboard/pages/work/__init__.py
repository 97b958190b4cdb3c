"""The plan, the round, spares, stops, the budget and the results."""
