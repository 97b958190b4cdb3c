"""Machines: several parts, one meter, and one costly stop to get at any of them."""
