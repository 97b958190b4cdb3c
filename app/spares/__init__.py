"""Parts and their orders, planned stops, and the fleet's demand."""
