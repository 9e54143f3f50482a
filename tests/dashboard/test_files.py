"""How the dashboard's files are served."""

import httpx
import pytest


@pytest.fixture
def visitor(service):
    with httpx.Client(base_url=service.url, trust_env=False) as client:
        yield client


def test_the_page_needs_no_key_and_allows_only_its_own_scripts(visitor):
    page = visitor.get("/")
    policy = page.headers["content-security-policy"]
    assert page.status_code == 200
    assert "default-src 'none'" in policy and "unsafe" not in policy


@pytest.mark.parametrize("path", ["plotly.min.js", "js/main.js", "css/theme.css"])
def test_a_browser_need_not_fetch_a_file_twice(visitor, path):
    etag = visitor.head(f"/dashboard/{path}").headers["etag"]
    assert visitor.get(f"/dashboard/{path}", headers={"If-None-Match": etag}).status_code == 304


@pytest.mark.parametrize("path", ["index.html", "%2E%2E/__init__.py", "", "js", "a%00.js"])
def test_nothing_else_is_served(visitor, path):
    assert visitor.get(f"/dashboard/{path}").status_code == 404
