"""The first release, installed from git beside today's code. It uses today's libraries."""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.services import ROOT, missing

COMMIT = "383ca9a"
_FOLDER = ROOT / ".venv" / f"release-{COMMIT}"


def file_of_release(path):
    shown = subprocess.run(["git", "show", f"{COMMIT}:{path}"], cwd=ROOT, capture_output=True, text=True)
    return shown.stdout if shown.returncode == 0 else missing(f"commit {COMMIT} is not in this checkout's history")


def first_release():
    """The folder to import it from."""
    if not _FOLDER.exists():
        file_of_release("pyproject.toml")
        with tempfile.TemporaryDirectory(dir=_FOLDER.parent) as folder:
            target = Path(folder, "installed")
            install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", target]
            subprocess.run([*install, f"git+{ROOT.as_uri()}@{COMMIT}"], check=True, capture_output=True)
            if not _FOLDER.exists():  # Another test may have been quicker.
                target.rename(_FOLDER)
    return _FOLDER
