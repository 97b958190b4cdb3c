from functools import cache

from app.main import create_app
from app.settings import Settings


@cache
def current_document():
    """The application is never started, so its database is never opened."""
    return create_app(Settings(database_url="sqlite:///unused.db", broker_url=None)).openapi()
