"""One fit for each family, and `families`, which lists them."""
