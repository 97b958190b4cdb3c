import pytest
from playwright.sync_api import sync_playwright

from tests.support.browser import QUIET
from tests.support.services import program


@pytest.fixture
def visit():
    """Opens a server's page. Any console error, or request to anywhere else, fails the test."""
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)

        def visit(server, path="/", width=1280, provider=None, loses_signal=False):
            """With the address of a single sign-on `provider`, that may be visited too, and pages may be refusals."""
            own = (server.url, "data:", *filter(None, [provider]))
            page = browser.new_page(
                viewport={"width": width, "height": 640 if width < 500 else 900},
                has_touch=width < 500,
                base_url=server.url,
                timezone_id="Europe/Berlin",
            )
            page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
            if not (provider or loses_signal):
                page.on("console", lambda message: message.type == "error" and faults.append(message.text))
            page.on("pageerror", lambda error: faults.append(str(error)))
            page.on(
                "dialog", lambda dialog: dialog.accept() if dialog.type == "confirm" else faults.append(dialog.message)
            )
            page.goto(path)
            return page

        yield visit
        browser.close()
    assert faults == []
