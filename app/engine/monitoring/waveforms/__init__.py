"""From a raw vibration record to the features of a reading, and the name of a fault."""
