from app.engine.stopping_rule import *
