"""From a mapping and the rows to stored readings, events and assets."""
