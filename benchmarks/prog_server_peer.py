"""NASA's prog_server, serving steady wear to a threshold. Run as a script, with a port."""

import sys

import prog_server
from progpy import PrognosticsModel

DRIFT, THRESHOLD = 0.002, 10.0


class Wear(PrognosticsModel):
    inputs, states, outputs, events = [], ["level"], ["value"], ["failed"]
    default_parameters = {"x0": {"level": 0.0}, "process_noise": 1.2e-4**0.5, "measurement_noise": 0.01}  # noqa: RUF012

    def next_state(self, state, _, step):
        return self.StateContainer({"level": state["level"] + DRIFT * step})

    def output(self, state):
        return self.OutputContainer({"value": state["level"]})

    def event_state(self, state):
        return {"failed": 1 - state["level"] / THRESHOLD}


if __name__ == "__main__":
    prog_server.run(port=int(sys.argv[1]), models={"Wear": Wear})
