from app import process

process.prepare()  # Before NumPy loads: the tests run side by side, and its threads would fight them for the cores.
