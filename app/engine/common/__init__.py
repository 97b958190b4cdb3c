"""What all of the engine uses: validated fields, numerical tools, numbers in words, and tasks."""
