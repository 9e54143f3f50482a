"""A finished provision run, which holds all that it was computed from."""

import io
import json
import zipfile
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from creditcycle.data import Panel, storage
from creditcycle.data.tapes.portfolio import Portfolio
from creditcycle.errors import stored_notices
from creditcycle.model import Model
from creditcycle.records import Result
from creditcycle.risk.provisions.request import ProvisionRequest

_NOUN = "provision run"


@dataclass(frozen=True, repr=False)
class ProvisionRun(Result):
    """Its rows are totals by segment and stage. To repeat it, call
    `provision_run(run.model, run.portfolio, run.request)`."""

    loans: pd.DataFrame = field(kw_only=True)
    """Every loan's figures, in the order of the portfolio."""
    workings: pd.DataFrame = field(kw_only=True)
    """The largest provisions of stages 1 and 2, period by period. `row` is that of `loans`."""
    model: Model = field(kw_only=True)
    portfolio: Portfolio = field(kw_only=True)
    request: ProvisionRequest = field(kw_only=True)
    """With its defaults filled in and its scenarios read, and without `previous`."""

    def workbook(self, **references: str | int | None) -> bytes:
        """An xlsx file for an auditor. `references`, such as a name, head its first sheet."""
        from creditcycle.risk.provisions.workbook import workbook

        return workbook(self, references)

    def to_bytes(self) -> bytes:
        """With its model, panel and portfolio, in a versioned format, without pickle."""
        tables = {k: v for k, v in self.details.items() if isinstance(v, pd.DataFrame)}
        frames = {"rows": self.rows, "loans": self.loans, "workings": self.workings}
        frames |= {f"details.{name}": table for name, table in tables.items()}
        for number, view in enumerate(self.request.scenarios):
            if view.scenario is not None:
                frames[f"scenario.{number}"] = pd.DataFrame(dict(view.scenario))  # without attrs
        details = {name: None if name in tables else each for name, each in self.details.items()}
        manifest = {
            "details": json.loads(json.dumps(details, default=_plain)),
            "warnings": [asdict(warning) for warning in self.warnings],
            "request": self.request.model_dump(
                mode="json", exclude={"scenarios": {"__all__": {"scenario"}}}
            ),
            "model": self.model.to_dict(),
        }
        stored = io.BytesIO(storage.pack(manifest, frames, _NOUN))
        with zipfile.ZipFile(stored, "a") as archive:
            archive.writestr(zipfile.ZipInfo("panel.zip"), self.model.panel.to_bytes())
            archive.writestr(zipfile.ZipInfo("portfolio.zip"), self.portfolio.to_bytes())
        return stored.getvalue()

    @classmethod
    def from_bytes(cls, stored: bytes) -> "ProvisionRun":
        manifest, frames = storage.unpack(stored, _NOUN)
        with zipfile.ZipFile(io.BytesIO(stored)) as archive:
            panel = Panel.from_bytes(archive.read("panel.zip"))
            portfolio = Portfolio.from_bytes(archive.read("portfolio.zip"))
        for number, view in enumerate(manifest["request"]["scenarios"]):
            if (rows := frames.get(f"scenario.{number}")) is not None:
                rows.attrs["warnings"] = ()  # which marks it as read
                view["scenario"] = rows
        if (moves := frames.get("details.stage_matrix")) is not None:
            frames["details.stage_matrix"] = moves.astype({"from": "Int64", "to": "Int64"})
        return cls(
            frames["rows"],
            {k: frames.get(f"details.{k}", each) for k, each in manifest["details"].items()},
            stored_notices(manifest["warnings"]),
            kind="provision_run",
            loans=frames["loans"],
            workings=frames["workings"],
            model=Model.from_dict(manifest["model"], panel),
            portfolio=portfolio,
            request=ProvisionRequest.of(manifest["request"]),
        )


def _plain(value: Any) -> Any:
    return value.to_dict("records") if isinstance(value, pd.DataFrame) else value.item()
