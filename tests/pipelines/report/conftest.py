import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("no Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-quic", "--disable-sync"])
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens a report, and fails the test on any console message, script error, dialog or request."""
    trouble, pages = [], []

    def visit(path, width=1280):
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
        pages.append(page)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error.stack))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(unit => unit.open = true)")
        page.evaluate("sections.forEach(draw)")
        return page

    yield visit
    for page in pages:
        page.evaluate("new Promise(requestAnimationFrame)")
        page.close()
    assert trouble == []
