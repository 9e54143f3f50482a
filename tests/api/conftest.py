import doctest

import pytest

import creditcycle


@pytest.fixture(scope="session")
def example():
    """The names that the package's docstring defines for the functions' examples."""
    names = {}
    for each in doctest.DocTestParser().get_examples(creditcycle.__doc__):
        exec(each.source, names)
    return names


@pytest.fixture
def model(example):
    return example["model"]
