"""The pieces of a type that the plant sets: its signal, duty, policy and lead time."""
