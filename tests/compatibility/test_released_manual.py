"""The last release's manual against today's code."""

import pytest

from tests.support.manual import blocks, follow_page
from tests.support.release import LAST_COMMIT, file_of_release

pytestmark = pytest.mark.long
PAGES = """choosing-a-model closing-the-loop concepts condition doubts files first-day first-week integration
    large-plants machines operating planning spares waveforms"""


@pytest.mark.parametrize("path", ["README.md", *(f"docs/{name}.md" for name in PAGES.split())])
def test_the_last_release_s_manual_still_holds(path, start, sqlite_url, receivers, tmp_path):
    page = file_of_release(path, LAST_COMMIT)
    server = start(database_url=sqlite_url, webhook_allow="127.0.0.1")
    assert follow_page(page, server, receivers().start(), tmp_path)


def test_the_last_release_s_notebook_example_still_holds():
    defined = {}
    exec(blocks(file_of_release("docs/architecture.md", LAST_COMMIT), "python")[0][1], defined)
    assert defined["assessment"].action() == "run"
