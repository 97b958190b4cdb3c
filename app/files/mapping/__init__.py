"""From a table's cells to a statement of what it holds and what each column is, or else to a question."""
