"""What runs beside the requests: jobs, embedded or on Celery, and the server's background loops."""
