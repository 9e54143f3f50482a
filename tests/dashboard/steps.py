"""What a user does in the dashboard."""

import re

from playwright.sync_api import expect

MARKUP = '<img src=x onerror="throw 1"><a href="/x">%{y}</a>'
VIEWS = (
    "Overview",
    "What changed",
    "Drivers",
    "Side by side",
    "Alerts",
    "Forecasts",
    "Losses",
    "Provisions",
    "Impulse responses",
    "Backtests",
    "Diagnostics",
    "Factors",
    "Estimates",
    "Data and fitting",
    "Jobs",
)

# Each figure or label that reaches beyond its card, or that its table hides to the right.
_CLIPPED = """() => [...document.querySelectorAll("main :is(td, th, strong, h1, select, .badge)")]
    .filter((each) => each.checkVisibility())
    .filter((each) => {
        const limit = (each.closest(".scroll, .card") ?? document.body).getBoundingClientRect();
        return each.getBoundingClientRect().right > limit.right + 1;
    })
    .map((each) => each.textContent)"""


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def csv_file(name, text):
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def headline(page):
    return page.get_by_role("heading", level=1)


def visit(page, team, view):
    """Open a view such as `losses?horizon=2`, signed in."""
    if page.url == "about:blank":
        page.add_init_script(f"if (location.host) sessionStorage['creditcycle.key'] = '{team.key}'")
        page.goto(f"{team.url}/#/{view}")
    else:
        # The browser's own event comes later, and until then the last view would pass for settled.
        show = "hash => { location.hash = hash; dispatchEvent(new HashChangeEvent('hashchange')) }"
        page.evaluate(show, f"#/{view}")
    settle(page)


def settle(page):
    """Wait until the view has loaded and every chart is drawn."""
    expect(page.locator('main[aria-busy="false"]')).to_be_visible()
    expect(page.locator(".loading, .chart:not(:has(.cartesianlayer))")).to_have_count(0)


def open_view(page, title):
    if (menu := page.locator(".menu")).is_visible():
        menu.click()
    link = page.locator("nav a", has_text=title)
    link.click()
    expect(link).to_have_attribute("aria-current", "page")
    settle(page)


def plotted(page, label):
    """The traces and layout of the chart with this label, as plotly holds them."""
    chart = page.get_by_role("img", name=label)
    expect(chart.locator(".cartesianlayer")).to_be_attached()
    return chart.evaluate("chart => ({traces: chart.data, layout: chart.layout})")


def effects(page, label):
    """The figures of a table of bars, by their names."""
    table = page.get_by_role("table", name=label)
    expect(table).to_be_visible()
    pairs = "rows => rows.map(row => [row.cells[0].firstChild.data, row.cells[2].firstChild.data])"
    return dict(table.locator("tr").evaluate_all(pairs))


def number(text):
    """Of a figure as it is shown: `−4.5 bp`, `× 1.20`, `+$3.1M`, `0.25%`."""
    digits, unit = re.search(r"([\d,.]+) ?(bp|[%KMB]|)", text).groups()
    scale = {"bp": 1e-4, "%": 1e-2, "": 1, "K": 1e3, "M": 1e6, "B": 1e9}[unit]
    return (-1 if "−" in text else 1) * float(digits.replace(",", "")) * scale


def check_layout(page):
    """Nothing is cut off, no name became markup, and each chart has its unit and its figures."""
    page.evaluate("new Promise(drawn => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
    assert page.evaluate(_CLIPPED) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    expect(page.locator("img[src=x], a[*|href='/x'], main [role=alert]")).to_have_count(0)
    told = '.card:has(> .heading p):has(summary:text("Show the figures")) .chart:has(.ytitle)'
    assert page.locator(told).count() == page.locator(".chart").count()


def forget_refusal(page, status):
    """Chromium logs each refusal as an error. A test that causes one takes it off the list."""
    logged = [error for error in page.errors if f"status of {status}" in error]
    assert logged
    page.errors[:] = [error for error in page.errors if error not in logged]
