from app.engine.learning.data.signals import *  # noqa: F403  (a released import path)
