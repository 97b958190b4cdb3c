"""Real Chromium."""

from playwright.sync_api import expect

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--disable-gpu",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # Nothing leaves the machine, even if a page asks.
]
expect.set_options(timeout=60_000)


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name, exact=True).first.click()


def fill(page, **fields):
    for label, text in fields.items():
        page.get_by_label(label.replace("_", " "), exact=True).fill(text)


def import_file(page, path, **meanings):
    page.goto("/import")
    page.get_by_label("File", exact=True).set_input_files(path)
    fill(page, Kind_of_part="bearing", Its_age_is_counted_in="day")
    press(page, "Preview")
    for code, meaning in meanings.items():
        expect(page.locator("progress")).to_have_count(0)
        with page.expect_navigation():
            page.get_by_label(f"Meaning of {code}").select_option(meaning)
    press(page, "Import it")
    expect(page.get_by_role("heading", level=1)).to_have_text("The file is imported")


def use_the_fit(page):
    expect(page.get_by_role("button", name="Use this model…")).to_be_visible()
    press(page, "Use this model…")
    press(page, "Apply it")
    expect(page.get_by_text("This model is in use.")).to_be_visible()
