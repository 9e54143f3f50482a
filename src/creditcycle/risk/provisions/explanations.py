"""The staging rules, the causes of movement and the method, with their words for a reader."""

RULES = {
    "tape": "The tape gave the stage.",
    "default": "Stage 3: rated D, or with a PD of 1.",
    "past_due_default": "Stage 3: over {default_days:g} days past due.",
    "past_due": "Stage 2: over {past_due_days:g} days past due.",
    "not_tested": "Stage 1: nothing is known of the PD at origination.",
    "no_increase": "Stage 1: the lifetime PD has not risen significantly.",
    "low_risk": "Stage 1: the lifetime PD has risen significantly, but the risk is still low.",
    "pd_increase": "Stage 2: the lifetime PD has risen significantly.",
}
"""In the order in which they are tried."""

CAUSES = {
    "new_loans": "Loans that only this run has, at their provision now.",
    "repaid": "Loans that only the earlier run has, at their provision then: repaid, sold or "
    "written off.",
    "balances": "The drawn and undrawn amounts.",
    "time": "The remaining life: what has passed of it, and any extension.",
    "terms": "The own LGD, ccf, effective rate, amortisation and prepayment rate.",
    "ratings": "The rating, the own PD, and any other attribute that the model reads.",
    "stage_transfers": "The stage. For a move into or out of default, also the rating and life.",
    "new_data": "The earlier parameters on today's data, with what is left of the earlier "
    "scenarios.",
    "scenarios": "Today's scenarios at the earlier weights, or at today's if their names differ.",
    "weights": "Today's weights.",
    "model": "Today's model.",
    "settings": "The standard, paths, seed and treatment of parameters, and the software's "
    "version.",
}
"""In the order in which they are taken."""

METHOD = {
    "Provision": "The sum over periods of exposure × part of period × PD × LGD × discount, "
    "weighted over the scenarios. The sheet Workings does that for the largest loans.",
    "Stage 1": "Under IFRS 9, the periods of the next twelve months. Under CECL, as stage 2.",
    "Stage 2": "Every period until maturity.",
    "Stage 3": "The exposure times the LGD of a default in the coming period, undiscounted.",
    "Exposure": "The scheduled balance at the period's start plus ccf × undrawn, times the chance "
    "that the loan has not been prepaid.",
    "PD": "The chance, seen from today, of a default in that period: a mean over simulated paths "
    "of the credit cycle. After a scenario's end the model's own dynamics take over.",
    "LGD": "The loan's own, or else the model's, weighted by the defaults on each path.",
    "Discount": "At the effective rate, from the period's end or from maturity if that is sooner.",
    "Significant rise": "The scenario-weighted PD over the remaining life is set against that over "
    "the same life at origination, when the cycle is taken to have stood at no particular point.",
    "Movement": "The causes are taken in the order of that sheet, each with those above it already "
    "at today's values. By segment, `reclassified` is the opening provision of loans whose "
    "segment changed.",
    "Loans": "A large portfolio's sheet has the largest provisions, and the rest in one row for "
    "each segment and stage. The run's table of loans has every one.",
}
