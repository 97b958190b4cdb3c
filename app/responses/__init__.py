"""People's answers to the advice: planned, deferred or dismissed."""
