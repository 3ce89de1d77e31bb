import pytest

from tests.pages.browser import chromium


# Playwright keeps an event loop running, so it must not outlive this folder's tests.
@pytest.fixture(scope="package")
def browser():
    with chromium() as opened:
        yield opened
