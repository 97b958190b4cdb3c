"""Learning a model from a plant's history, and proving its advice on lives that it has not seen."""
