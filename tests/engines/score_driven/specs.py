"""Panels and specs that between them reach every branch of the filter and the simulation."""

from creditcycle import read_panel
from tests import simulated


def late_macros():
    tables = simulated.tables("macro", "transitions", "lgd")
    return read_panel(tables | {"macro": tables["macro"].iloc[30:]}, simulated.OPTIONS)


def empty_months():
    tables = simulated.tables("macro", "defaults")
    kept = {name: rows[~rows["period"].str.startswith("2003")] for name, rows in tables.items()}
    return read_panel(kept, simulated.OPTIONS)


AWKWARD = {
    "every block": (simulated.panel, {"factors": {"macro": 2, "frailty": 1}}),
    "an LGD factor in months without defaults": (
        lambda: simulated.panel("transitions", "lgd"),
        {"factors": {"frailty": 1, "lgd": 1}, "lgd": {"terms": ["rank", "frailty1", "lgd1"]}},
    ),
    "macros that start late": (late_macros, {"factors": {"macro": 3, "frailty": 1, "lgd": 1}}),
    "a year with no data": (empty_months, {"factors": {"macro": 1, "frailty": 1}}),
    "Student t, with longer lags": (
        lambda: simulated.panel("macro", "transitions"),
        {
            "factors": {"macro": 1, "frailty": 2},
            "p": 3,
            "q": 2,
            "macro": {"distribution": "student_t", "intercepts": True},
        },
    ),
    "covariates and contagion": (
        lambda: simulated.panel("macro", "defaults", "lgd"),
        {
            "factors": {"macro": 1, "frailty": 1},
            "macro": {"series": ["jobs", "output", "gdp"], "components": 1},
            "defaults": {
                "terms": [
                    *("sector", "spline(age, 1, 3, 6)", "lag(jobs, 2)", "gdp", "lag(pc1, 1)"),
                    "time",
                    *("spline(spread, -1, 0, 1)", "contagion(sector)", "frailty1"),
                    "frailty1:spread",
                ]
            },
        },
    ),
    "more factors than are unrolled": (
        simulated.panel,
        {"factors": {"macro": 4, "frailty": 3, "industry": 1, "lgd": 1}},
    ),
    "first factors, inverse scaling and a singular information": (
        lambda: simulated.panel("transitions", "lgd"),
        {
            "factors": {"frailty": 1, "lgd": 1},
            "q": 2,
            "first_factors": "estimated",
            "scaling": "inverse",
        },
    ),
    "unscaled scores, shared variation and a shared cut-off": (
        lambda: simulated.panel("transitions", periods=12),
        {
            "factors": {"frailty": 2},
            "scaling": "identity",
            "transitions": {
                "family": "dirichlet_multinomial",
                "shared": [{"from": simulated.OPTIONS["ratings"][:2], "to": "D"}],
            },
        },
    ),
    "static": (lambda: simulated.panel("transitions", "lgd"), {"factors": {}}),
}
