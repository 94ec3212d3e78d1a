import pytest
from programs import needed
from report.chromium import Browser


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    program = needed("chromium", "show the page")
    browser = Browser(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture
def browser(chromium):
    yield chromium
    assert chromium.complaints() == []
