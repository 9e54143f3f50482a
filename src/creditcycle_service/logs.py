"""One JSON object a line on standard error, from our code and from the libraries we use."""

import logging
import re
import sys
from typing import Any

import orjson
import structlog

_PASSWORD_IN_URL = re.compile(
    r"""(?<=://)([^\s:/"\\]*):[^\s"\\]+@|(?<=password=)(?:'[^'"\\]*'|[^\s&"\\]+)"""
)


def _render(event: object, **_: Any) -> str:
    line = orjson.dumps(event, default=repr).decode()
    return _PASSWORD_IN_URL.sub(lambda m: "***" if m[1] is None else f"{m[1]}:***@", line)


def configure(level: str) -> None:
    processors: list[Any] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", key="time"),
        structlog.processors.format_exc_info,
    ]
    renderer = structlog.processors.JSONRenderer(_render)
    structlog.configure(
        processors=[*processors, renderer],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=renderer, foreign_pre_chain=processors)
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
