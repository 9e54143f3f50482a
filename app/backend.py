"""What one API process holds for its lifetime."""

from cachetools import LRUCache
from fastapi import Request

from creditcycle_service.app.http.auth import Authenticator
from creditcycle_service.app.http.metrics import Metrics
from creditcycle_service.app.http.shares import Capacity
from creditcycle_service.app.waiting import JobEnds
from creditcycle_service.broker import Broker
from creditcycle_service.settings import Settings
from creditcycle_service.store import database


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.engine = database.connect(settings.database)
        self.sessions = database.sessions(self.engine)
        self.broker = Broker(settings)
        self.callers = Authenticator(settings, self.sessions)
        self.capacity = Capacity()
        self.revisions: LRUCache[object, tuple[str, int]] = LRUCache(4096)
        """The id and the revision that models' names were last found to mean."""
        self.job_ends = JobEnds(settings.database)
        self.metrics = Metrics(self.sessions)


def backend_of(request: Request) -> Backend:
    return request.app.state.backend
