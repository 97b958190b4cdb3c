"""A whole plant as a folder or a zip file, and back: its settings as JSON, and its history as CSV."""
