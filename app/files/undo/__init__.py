"""Taking an import back, by its journal."""
