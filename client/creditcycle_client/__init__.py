"""A client of the creditcycle service. Only the names in `__all__` are public."""

from creditcycle_client.answers import Answer
from creditcycle_client.client import Client
from creditcycle_client.errors import ClientError, JobError, RefusedError, UnreachableError
from creditcycle_client.jobs import Job

__all__ = [
    "Answer",
    "Client",
    "ClientError",
    "Job",
    "JobError",
    "RefusedError",
    "UnreachableError",
]
