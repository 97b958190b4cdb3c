"""Calling a plant's systems back, to the Standard Webhooks specification."""
