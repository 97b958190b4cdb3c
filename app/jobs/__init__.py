"""The jobs table, which is the truth about heavy work and its tasks, wherever that runs."""
