import os
import shutil
import time

import pytest
from playwright.sync_api import sync_playwright

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
FIREFOX_PREFERENCES = {
    "media.cubeb.force_mock_context": True,  # without a sound device, nothing would play
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
}
PROGRAMS = {"chromium": ["chromium", "google-chrome"], "firefox": ["firefox", "firefox-esr"]}
# The channel "moz-firefox" drives an ordinary Firefox, where the default needs Playwright's build.
OPTIONS = {
    "chromium": {"args": OFFLINE},
    "firefox": {"channel": "moz-firefox", "firefox_user_prefs": FIREFOX_PREFERENCES},
}


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture
def saved(downloads):
    """The file that a button saves. Playwright misses Firefox's downloads, so this polls."""

    def saved(page, button):
        before = set(downloads.iterdir())
        page.get_by_text(button).click()
        for _ in range(600):
            time.sleep(0.05)
            new = list(set(downloads.iterdir()) - before)
            is_whole = len(new) == 1 and new[0].suffix not in (".part", ".crdownload")
            if is_whole and new[0].stat().st_size:
                return new[0]
        pytest.fail(f"{button} saved no file")

    return saved


@pytest.fixture(
    scope="module", params=["chromium", pytest.param("firefox", marks=pytest.mark.release)]
)
def browser(request, downloads):
    name = request.param
    program = next(filter(None, map(shutil.which, PROGRAMS[name])), None)
    if not program:
        assert not os.environ.get("EMGDL_REQUIRE_BROWSER"), f"{name} is not installed"
        pytest.skip(f"{name} is not installed")
    with sync_playwright() as playwright:
        yield getattr(playwright, name).launch(
            executable_path=program, downloads_path=downloads, **OPTIONS[name]
        )


@pytest.fixture
def opened(browser, tmp_path):
    """Open a page's text. It must raise no error, and load nothing."""
    page = browser.new_context(offline=True).new_page()
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    local = ("file:", "data:", "blob:")
    page.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))

    def open_page(html, script=""):
        file = tmp_path / "page.html"
        file.write_text(html, "utf-8")
        if script:
            page.add_init_script(script)
        page.goto(file.as_uri())
        return page

    yield open_page
    page.context.close()
    assert faults == []
