"""A release, installed from git beside today's code. It uses today's libraries."""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.services import ROOT, missing

FIRST_COMMIT = "383ca9a"
SECOND_COMMIT = "b7d1cde"
LAST_COMMIT = "997745c"


def file_of_release(path, commit):
    shown = subprocess.run(["git", "show", f"{commit}:{path}"], cwd=ROOT, capture_output=True, text=True)
    return shown.stdout if shown.returncode == 0 else missing(f"commit {commit} is not in this checkout's history")


def installed(commit, *libraries):
    """The folder to import it from. `libraries` are those that it needs and today's code does not."""
    folder = ROOT / ".venv" / f"release-{commit}"
    if not folder.exists():
        file_of_release("pyproject.toml", commit)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            target = Path(scratch, "installed")
            install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", target]
            subprocess.run([*install, f"git+{ROOT.as_uri()}@{commit}", *libraries], check=True, capture_output=True)
            if not folder.exists():  # Another test may have been quicker.
                target.rename(folder)
    return folder


def first_release():
    return installed(FIRST_COMMIT)


def second_release():
    return installed(SECOND_COMMIT, "cloudpickle==3.1.3")
