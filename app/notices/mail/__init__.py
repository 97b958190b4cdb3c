"""E-mail: who subscribes, writing the messages, and getting them through the mail server."""
