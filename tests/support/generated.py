"""A client that is generated from an OpenAPI document."""

import json
import subprocess
from importlib import import_module

from tests.support.services import ROOT, missing

GENERATOR = ROOT / ".venv/generator/bin/openapi-python-client"


def generated_client(document, package, url, folder):
    """A function that calls an operation by its name, and the module of models. `folder` must be on the path."""
    if not GENERATOR.exists():
        missing("the client generator is not installed; make test-long installs it")
    (folder / "openapi.json").write_text(json.dumps(document))
    (folder / "config.json").write_text(json.dumps({"post_hooks": []}))
    options = ["--path", "openapi.json", "--config", "config.json", "--meta", "none", "--output-path", package]
    subprocess.run([GENERATOR, "generate", *options], cwd=folder, check=True)
    client = import_module(package).Client(url, httpx_args={"trust_env": False}, raise_on_unexpected_status=True)

    def call(name, *given, **more):
        (path,) = folder.glob(f"{package}/api/*/{name}.py")
        return import_module(f"{package}.api.{path.parent.name}.{name}").sync(*given, client=client, **more)

    return call, import_module(f"{package}.models")
