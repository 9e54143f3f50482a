"""`creditcycle demo`, in a terminal and without one, and the dashboard that it links to."""

import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import httpx
import psutil
import pytest
from playwright.sync_api import expect

from tests.dashboard.steps import VIEWS, check_layout, headline, open_view, plotted, settle
from tests.service.harness import PATIENCE

pytestmark = pytest.mark.own_servers

ENVIRONMENT = {k: v for k, v in os.environ.items() if k != "CI" and "CREDITCYCLE_" not in k}


def demo(folder):
    return [sys.executable, "-m", "creditcycle_service", "demo", "--port=0", "--data-dir", folder]


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """The data folder of a demo that ran without a terminal, and what it printed."""
    folder = tmp_path_factory.mktemp("demo")
    # Everything that the demo starts inherits the mark.
    env = ENVIRONMENT | {"STARTED_BY": str(folder)}
    done = subprocess.run(
        demo(folder), env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


@contextmanager
def in_a_terminal(folder):
    """Yields the link. The demo must then end well on Ctrl-C."""
    ours, theirs = pty.openpty()
    env = ENVIRONMENT | {"STARTED_BY": str(folder)}
    process = subprocess.Popen(demo(folder), env=env, stdin=theirs, stdout=theirs)
    os.close(theirs)
    with os.fdopen(ours) as screen:
        try:
            yield next(line.strip() for line in screen if "#key=" in line)
        finally:
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) == 0


def left_behind(folder):
    everyone = psutil.process_iter(["environ", "name"])
    return [p for p in everyone if (p.info["environ"] or {}).get("STARTED_BY") == str(folder)]


def test_without_a_terminal_it_does_the_job_and_ends(first_run):
    folder, printed = first_run
    assert "SIMULATED" in printed and f"demo --stay --data-dir {folder}" in printed
    assert re.search(r"http://127.0.0.1:\d+/$", printed.strip())
    assert "- It pools two views" in printed
    for name in ("recommended", "score-driven"):
        assert re.search(rf"demo-{name} .* yes", printed)
        means = re.findall(rf"{name} +(?:Baseline|As in \S+) +([\d,]+)", printed)
        baseline, stress = (int(mean.replace(",", "")) for mean in means)
        assert stress > baseline > 0
    assert left_behind(folder) == []


def test_in_a_terminal_it_links_to_a_full_dashboard(first_run, page):
    folder, _ = first_run
    with in_a_terminal(folder) as link:
        page.goto(link)
        models = page.get_by_label("Model", exact=True)
        expect(models).to_have_value("demo-recommended")
        page.get_by_role("link", name="see what it chose, and why").click()
        expect(page.get_by_role("listitem").filter(has_text="It pools two views")).to_be_visible()
        expect(page.get_by_role("row").filter(has_text="50.0%")).to_have_count(2)
        open_view(page, "Factors")
        for member in ("drives", "shifts"):
            assert len(plotted(page, f"{member}/cycle through time")["traces"][-1]["y"]) == 360
        for name, width in (("recommended", 1280), ("score-driven", 390)):
            page.set_viewport_size({"width": width, "height": 800})
            models.select_option(label=f"Simulated, {name}")
            settle(page)
            for view in VIEWS:
                open_view(page, view)
                expect(page.locator(".empty")).to_have_count(0)
                assert page.locator(".chart, table").count(), view
                check_layout(page)
                if view == "Impulse responses":
                    expect(headline(page)).to_contain_text("raises the PD")
        page.close()

        url, key = re.fullmatch(r"(.*)/#key=([^&]+).*", link).groups()
        headers = {"Authorization": f"Bearer {key}"}
        assert httpx.get(f"{url}/v1/keys", headers=headers, trust_env=False).status_code == 403
    assert key not in (folder / "demo" / "service.log").read_text()
    assert left_behind(folder) == []
