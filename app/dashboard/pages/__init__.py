"""The dashboard's pages, in a folder for each kind of work."""
