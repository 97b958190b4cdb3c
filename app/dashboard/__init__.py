"""Pages over the same services as the API."""
