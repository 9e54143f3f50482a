"""Backtests, a part for each origin or run of origins."""

from creditcycle.records import Result
from creditcycle.validation.backtests import Backtest, BacktestRequest
from creditcycle_service.worker.context import JobContext, Kind

_DOWNLOADS = ("forecasts", "by_origin", "by_group", "calibration", "calibration_by_origin")


def _plan(job: JobContext) -> Backtest:
    request = BacktestRequest.of(job.request_without("panel"))
    return Backtest(job.panel(job.request["panel"]), request)


def _keep(job: JobContext, result: Result) -> str:
    files = {f"{name}.csv": result.details[name] for name in _DOWNLOADS}
    return job.keep_result(result, files=files, panel=job.request["panel"])


KIND = Kind(_plan, _keep)
