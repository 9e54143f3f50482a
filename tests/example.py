"""The simulated panel and the model that the package's docstring defines for all examples."""

import doctest
from functools import cache

import creditcycle


@cache
def example_names():
    names = {}
    for each in doctest.DocTestParser().get_examples(creditcycle.__doc__):
        exec(each.source, names)
    return names
