from app.engine.learning.fitters.weibull import *  # noqa: F403  (a released import path)
