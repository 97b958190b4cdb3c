"""Charts, as the JSON that Plotly draws in the browser."""
