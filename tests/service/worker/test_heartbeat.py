"""Which jobs must give up the process that is kept for short ones."""

from creditcycle_service.worker.heartbeat import is_long_job
from tests.service.harness import settings_with


def test_a_job_that_others_slow_down_is_not_taken_for_long():
    settings = settings_with(quick_seconds=5)
    assert not is_long_job(settings, seconds=7, cpu_seconds=0.4)
    assert not is_long_job(settings, seconds=4, cpu_seconds=64)
    assert is_long_job(settings, seconds=7, cpu_seconds=7)
    assert is_long_job(settings, seconds=21, cpu_seconds=0)
