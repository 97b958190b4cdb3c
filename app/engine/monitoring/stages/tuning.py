"""Every tuned constant of the stages. Times are in hours. The least changes are in `spec/quantity.py`."""

# Running
AT_REST = 0.1  # Of a load's usual size.
WARM_UP = 6.0  # After a stop, and at the start of a record.
START_UP = 0.1  # Of the longest run, at the most.
HEAT_LAG = 3.0
TOGETHER = (
    0.1  # Of an hour, and of the time between a sensor's readings. Context that comes so soon after goes with it.
)
ROUGHLY = 1.25  # The factor within which a load with its point moved is an ordinary one.

# Expected
GENERATION = 0.25  # Of the readings so far. Each waits for between one and two generations to be used.
KEPT = 0.7  # Of the level and the spreads at each generation, so that running-in is forgotten.
WEATHERS_RANGE = 50.0  # Degrees, per cent or millibars. A load's range is the most that it has been.
LEAST_VARIATION = 0.01  # Of its range. A context sensor that varies by less is taken to explain nothing.
FULL_LOAD = 10.0  # Least changes, by which a context sensor's whole range may move another sensor.
UNKNOWN_LEAST = 0.4  # Of its level. It stands in for the least change there, if the sensor has none.
WEEK = 7 * 24.0  # A plant's loads come round within it.

# Departure
LEAST_READINGS = 9  # For a baseline, and for any other state to count as lasting.
PROBATION = 2 * WEEK
LASTING = 24.0
LARGE = 2.0  # Times what is unusual, for an alarm. Times the least change, for a drift or a new part to be shown.
VERY_LARGE = 3.0  # Times both. It calls a person at once.
SPREADS = 6.2  # What is unusual, in spreads. For normal noise it is 4.2 deviations.
FEW = 40.0  # A spread from n independent values is known only roughly, and counts 1 + this/n times.
MOST_LEARNT = 1.8  # Spreads. If a median counted for much more, the spread would keep up with a slow decline.
RECOVERED = 0.7  # A level ends when the departure is back to this share of what began it.
BLOCK = 3.0  # However fast the readings come, the longer medians are of blocks of up to this length.
BLOCKS_A_LIFE = 100.0  # In a short life the blocks are shorter, and a change need not last as long.
OF_A_CONSTANT = 0.05  # A series that has never moved has only its size to be judged by.
FAR_GONE = 2 / 3  # Of the way from its first level to its limit.
DEADBAND = 0.05  # A plant's level holds until five readings running are this share of the level short of it.

# Trend
SUDDEN = 3.0  # Times the steepest rise. Such a fall is work that nobody recorded, and the wear will come again.

# Gate
LEAST_RUN = 5  # Repeats, for a stuck sensor. Fewer moves do not show that it always moves, nor fewer gaps a silence.
LEAST_COARSE_RUN = 25  # For a gauge whose usual step is only a few of its notches, or that often ties.
FEW_NOTCHES = 3.0
ONE_NOTCH = 1.2
MOVES_TO_A_RARE_TIE = 8
RUNS_BY_CHANCE = 0.01  # A run is unlikely if the life so far would have fewer than so many like it.
# The factors by which a sensor's usual size moves towards each value. No outlier throws it, nor does a lull.
SIZE_GROWS = 1.05
SIZE_SHRINKS = 1.002
STEPS_REMEMBERED = 20  # Over which the usual step is averaged.
WIDER = 1.5  # Times the widest step that was true. A load that comes and goes is so doubted only once.
STEADY = 0.9  # The share of its steps' length by which a steady signal has gone on.
