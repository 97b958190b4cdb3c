from app.engine.learning.fitters.families import *  # noqa: F403  (a released import path)
