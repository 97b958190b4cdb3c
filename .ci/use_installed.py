"""Run by an installed Remnant's Python, in an empty folder: serve an empty plant, and then the demo."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx2

from app.web.examples import LASER


@contextmanager
def running(subcommand, ready):
    """Gives a client for the address in the first line that begins with `ready`."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("REMNANT_")}
    environment["REMNANT_LOG_LEVEL"] = "warning"
    command = [Path(sys.executable).with_name("remnant"), subcommand, "--port", "0"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment)
    try:
        line = next(line for line in server.stdout if line.startswith(ready))
        url = next(word for word in line.split() if word.startswith("http://")).rstrip(",")
        with httpx2.Client(base_url=url, timeout=90, trust_env=False) as client:
            yield client
    finally:
        server.terminate()
        server.wait()


with running("serve", ready="") as client:
    client.put("/v1/asset-types/laser", json=LASER).raise_for_status()
    client.put("/v1/assets/L101", json={"type_id": "laser"}).raise_for_status()
    answer = client.post("/v1/assets/L101/readings", json={"age": 3250, "value": 9}).json()
    assert answer["recommendation"]["action"] == "replace", answer
    study = {"kind": "stock_level", "input": {"type_id": "laser", "stockout_probability": 0.1}}
    job = client.post("/v1/jobs?wait=60", json=study).json()
    assert job["status"] == "succeeded", job
    for path in ("/docs", "/", "/assets/L101", "/static/dashboard.css", "/static/plotly.min.js"):
        client.get(path).raise_for_status()
assert Path("remnant.db").exists()

with running("demo", ready="The dashboard is at") as client:
    assert {item["task"] for item in client.get("/v1/plan").json()["items"]} >= {"replace", "order", "inspect"}
    for path in ("/", "/plan", "/round", "/spares", "/budget", "/results", "/assets/EXF-601"):
        client.get(path).raise_for_status()
