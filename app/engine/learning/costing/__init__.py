"""What advice and simple rules would have cost on past lives, and the choice of a model by that."""
