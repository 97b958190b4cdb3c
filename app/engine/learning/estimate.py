from app.engine.learning.fitters.estimate import *  # noqa: F403  (a released import path)
