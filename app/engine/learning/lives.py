from app.engine.learning.data.lives import *  # noqa: F403  (a released import path)
