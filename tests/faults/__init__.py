"""Small invented files, each written as some real ones are, that once gave a wrong answer."""

from pathlib import Path


def fault(name):
    return Path(__file__).with_name(name)
