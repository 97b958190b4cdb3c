"""An asset's readings and events, which are the truth, and the lives and model state that follow from them."""
