"""The jobs table, which is the truth about heavy work wherever that runs."""
