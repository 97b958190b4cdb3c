"""Dates and words as people and their systems write them, for files, Telegraf and forms alike."""
