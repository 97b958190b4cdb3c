"""Past lives made ready for a fit: one signal, without idle readings, ended where they failed."""
