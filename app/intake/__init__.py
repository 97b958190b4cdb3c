"""The one door for records: readings, events, their corrections, and Telegraf."""
