"""A sample panel, simulated from the estimates in the migration paper's Table 2.

No figure in it was observed, and its dates mean nothing. The macro series are in standard
deviations, as in the paper.
"""

import numpy as np
import pandas as pd

from creditcycle.data import Frequency
from creditcycle.engines.score_driven.filter import scaled_score
from creditcycle.families import beta
from creditcycle.families.gaussian import Gaussian
from creditcycle.families.ordered_logit import OrderedLogit
from creditcycle.records import Floats

RATINGS = ("IG", "BB", "B", "CCC")
FIRMS = np.array([1144, 265, 615, 311])
"""In each rating: the paper's last month. New firms replace those that leave."""
SERIES = ("ip", "unemployment", "gdp", "spread", "equity_return", "equity_volatility")

# Table 2. The columns are four macro factors and then two frailty factors.
REACTION = np.array([0.221, 0.154, 0.300, 0.282, 0.033, 0.036])
PERSISTENCE = np.array([0.966, 0.974, 0.924, 0.896, 0.974, 0.981])
MACRO_LOADINGS = np.array(
    [
        [1.000, 0.000, 0.000, 0.000, 0, 0],
        [-0.467, 1.000, 0.000, 0.000, 0, 0],
        [0.675, -0.266, 0.000, 0.295, 0, 0],
        [-0.275, 0.000, 1.000, 0.000, 0, 0],
        [0.000, -0.358, -0.293, 1.179, 0, 0],
        [0.101, 0.245, 0.563, 1.000, 0, 0],
    ]
)
MACRO_VARIANCES = np.array([[0.049], [0.049], [0.261], [0.058], [0.154], [0.507]])
RATING_LOADINGS = np.array(
    [
        [-0.064, 0.000, 0.217, -0.110, 1.520, -0.727],
        [0.000, 0.204, 0.158, -0.077, 1.000, 0.000],
        [-0.154, 0.130, 0.150, -0.121, 0.914, 0.000],
        [-0.283, 0.000, 0.076, 0.000, 1.486, 1.000],
    ]
)
CUTOFFS = np.array(
    [
        [6.299, 8.288, 9.626, 10.293],
        [-5.197, 4.630, 7.056, 7.453],
        [-7.636, -5.455, 4.648, 5.974],
        [-9.071, -8.154, -5.341, 3.751],
    ]
)
LGD_LOADINGS = np.array([[0.000, 0.000, 0.274, -0.077, 0.938, 0.913]])
LGD_INTERCEPT, LGD_PRECISION = 0.226, np.array([2.572])

_FIRST_PERIOD, _MONTHS = "1996-01", 360


def sample_tables(seed: int = 0) -> dict[str, pd.DataFrame]:
    """Thirty years of tidy `macro`, `transitions` and `lgd` rows. GDP is quarterly."""
    rng, factors = np.random.default_rng(seed), np.zeros(len(REACTION))
    first = Frequency.MONTHLY.parse(_FIRST_PERIOD)
    macro, transitions, lgd = [], [], []
    for month in range(_MONTHS):
        period = Frequency.MONTHLY.label(first + month)
        values, moves, losses = _draw(rng, factors, ends_quarter=month % 3 == 2)
        macro.append((period, *values))
        for (old, new), count in np.ndenumerate(moves.astype(int)):
            if count:
                transitions.append((period, RATINGS[old], (*RATINGS, "D")[new], count))
        lgd += [(period, loss) for loss in losses]
        factors = PERSISTENCE * factors + REACTION * _score(factors, values, moves, losses)
    return {
        "macro": pd.DataFrame(macro, columns=["period", *SERIES]),
        "transitions": pd.DataFrame(transitions, columns=["period", "from", "to", "count"]),
        "lgd": pd.DataFrame(lgd, columns=["period", "lgd"]),
    }


def sample_portfolio(seed: int = 0) -> pd.DataFrame:
    """A loan to each firm. Better firms borrow more."""
    rng = np.random.default_rng(seed)
    typical = np.repeat([2e6, 1.2e6, 6e5, 2.5e5], FIRMS)
    return pd.DataFrame(
        {
            "id": [f"L{k + 1:04d}" for k in range(FIRMS.sum())],
            "rating": np.repeat(RATINGS, FIRMS),
            "ead": (typical * rng.lognormal(0, 0.6, len(typical))).round(-3),
        }
    ).assign(segment=lambda loans: loans["rating"])


def sample_tapes(seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`sample_portfolio` with the terms that provisions need, at the ends of two months. In between
    a few loans are repaid, made or downgraded."""
    rng, loans = np.random.default_rng([seed, 1]), sample_portfolio(seed)
    size, rank = len(loans), np.repeat(np.arange(len(RATINGS)), FIRMS)

    def earlier(rank: np.ndarray, share: float) -> np.ndarray:
        return np.maximum(rank - (rng.random(size) < share), 0)

    last_month = earlier(rank, 0.01)
    now = loans.assign(
        origination_rating=np.array(RATINGS)[earlier(last_month, 0.1)],
        maturity=rng.integers(36, 61, size) / 12,
        effective_rate=0.06,
        days_past_due=np.where((rank == rank.max()) & (rng.random(size) < 0.1), 120, 0),
    )
    before = now.assign(rating=np.array(RATINGS)[last_month], maturity=now["maturity"] + 1 / 12)
    turn = rng.random(size)
    return before[turn > 0.01], now[turn < 0.99]


def _draw(
    rng: np.random.Generator, factors: Floats, *, ends_quarter: bool
) -> tuple[Floats, Floats, Floats]:
    """A month's macro values (series,), moves (ratings, ratings + 1) and an LGD a default."""
    values = Gaussian().draw(rng, MACRO_LOADINGS @ factors, MACRO_VARIANCES, np.ones(1))[:, 0]
    if not ends_quarter:
        values[SERIES.index("gdp")] = np.nan
    moves = OrderedLogit().draw(rng, RATING_LOADINGS @ factors, CUTOFFS, FIRMS)
    shapes = beta.shapes(LGD_INTERCEPT + LGD_LOADINGS @ factors, LGD_PRECISION)
    # As agencies report them: never quite nothing, and never quite everything.
    losses = rng.beta(*shapes, size=int(moves[:, -1].sum())).clip(0.005, 0.995)
    return values.round(4), moves, losses.round(4)


def _score(factors: Floats, values: Floats, moves: Floats, losses: Floats) -> Floats:
    seen = ~np.isnan(values)
    sums = np.array([[len(losses), np.log(losses).sum(), np.log1p(-losses).sum()]])
    blocks = (
        (Gaussian(), 0, MACRO_LOADINGS[seen], MACRO_VARIANCES[seen], values[seen, None]),
        (OrderedLogit(), 0, RATING_LOADINGS, CUTOFFS, moves),
        (beta.Beta(), LGD_INTERCEPT, LGD_LOADINGS, LGD_PRECISION, sums),
    )
    gradient, information = np.zeros_like(factors), np.zeros((len(factors), len(factors)))
    for family, intercept, loadings, shape, data in blocks:
        terms = family.terms(intercept + loadings @ factors, shape, data)
        gradient += terms.score @ loadings
        information += loadings.T * terms.curvature @ loadings
    return scaled_score(gradient, information, "inverse_root")
