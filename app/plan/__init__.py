"""The plan for the days ahead, and the list of purchases."""
