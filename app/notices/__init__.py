"""Telling people and systems: webhooks and e-mail, through one durable outbox."""
