"""What the advice needs to know of the store: stock, open orders and planned stops."""
