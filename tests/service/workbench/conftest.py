import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support.workbench import CHROMIUM_FLAGS, WIDE, Workbench


# Not for the session: Playwright keeps an event loop running, in which other tests could not start their own.
@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("The workbench's tests need a browser: install Chromium, and put `chromium` on the PATH.")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS) as browser,
    ):
        yield browser


@pytest.fixture(scope="module")
def shared_tab(browser, service_url):
    return Workbench(browser, service_url)


@pytest.fixture
def bench(shared_tab):
    """The workbench as the last test left it. Tests share a tab, since loading Plotly takes a second."""
    yield shared_tab
    shared_tab.page.unroute_all(behavior="ignoreErrors")
    shared_tab.page.set_viewport_size(WIDE)
    faults, shared_tab.faults = shared_tab.faults, []
    assert faults == []
