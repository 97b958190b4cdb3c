from app.engine.stopping_rule import *  # noqa: F403  (a released import path)
