"""The REST service around the library. Its public surface is its routes and its command line."""

from importlib.metadata import version

VERSION = version("creditcycle")
