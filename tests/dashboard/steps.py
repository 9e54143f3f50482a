"""What a user does in the dashboard."""

from playwright.sync_api import expect

VIEWS = (
    "Overview",
    "Factors",
    "Forecasts",
    "Losses",
    "Impulse responses",
    "Diagnostics",
    "Estimates",
    "Data and fitting",
    "Jobs",
)


def settle(page):
    """Wait until the view has loaded and every chart is drawn."""
    expect(page.locator('main[aria-busy="false"]')).to_be_visible()
    expect(page.locator(".loading, .chart:not(:has(.cartesianlayer))")).to_have_count(0)


def open_view(page, title):
    link = page.get_by_role("navigation").get_by_role("link", name=title)
    link.click()
    expect(link).to_have_attribute("aria-current", "page")
    settle(page)


def plotted(page, label):
    """The traces and layout of the chart with this label, as plotly holds them."""
    chart = page.get_by_role("img", name=label)
    expect(chart.locator(".cartesianlayer")).to_be_attached()
    return chart.evaluate("chart => ({traces: chart.data, layout: chart.layout})")


def forget_refusal(page, status):
    """Chromium logs each refusal as an error. A test that causes one takes it off the list."""
    logged = [error for error in page.errors if f"status of {status}" in error]
    assert logged
    page.errors[:] = [error for error in page.errors if error not in logged]
