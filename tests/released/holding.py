"""A release's recorded answers, to which later ones are held."""

from functools import cache

from tests.released.corrections import CORRECTED
from tests.released.figures import flatten, moved
from tests.released.questions import ask, fit
from tests.released.releases import is_listed, read

OF_AN_OPTIMISER = 1e-3
"""How far estimates may move, as a share of their size, when rounding changes the climb."""


@cache
def answers(release):
    return read(release, "answers")


@cache
def recorded_model(release, name):
    return fit(answers(release)["models"][name])


def assert_none_moved(release, found):
    lines = [f"{k}: {v}" for k, v in found.items() if not is_listed(CORRECTED, release, k)]
    assert not lines, "\n".join([f"{len(lines)} figures moved:", *lines[:20]])


def assert_answers(release, name, model=None, arguments=None):
    """Ask a recorded question, if need be of another model or with other arguments."""
    recorded = answers(release)
    of, function, given, options = recorded["questions"][name]
    answer = ask(model or recorded_model(release, of), function, arguments or given, options)
    tolerance = 1e-8 if "fixed" in recorded["models"][of]["spec"] else OF_AN_OPTIMISER
    then, errors = recorded["figures"][name], recorded["errors"][name]
    assert_none_moved(release, moved(then, flatten(answer, name), errors, tolerance))
