"""What a fit or a backtest gives back: its figures, words and plots, and how a fit becomes part of a type."""
