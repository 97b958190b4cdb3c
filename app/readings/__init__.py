"""Taking in readings and events, and correcting them."""
