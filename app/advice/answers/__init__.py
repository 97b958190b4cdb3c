"""The status and the recommendation as the API gives them, with their words."""
