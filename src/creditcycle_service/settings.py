"""What an operator can set. Each field is read from the variable `CREDITCYCLE_<FIELD>`."""

import ipaddress
import math
import re
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from creditcycle_service.errors import SetupError

MEBIBYTE = 2**20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="CREDITCYCLE_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    # URLs may hold passwords.
    database_url: SecretStr | None = None
    broker_url: SecretStr | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    api_key: SecretStr | None = None
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    oidc_issuer: str | None = None
    oidc_audience: str | None = None
    oidc_jwks_url: str | None = None
    oidc_workspace_claim: str = "workspace"
    oidc_scope_claim: str = "scope,scp,roles,realm_access.roles"
    trusted_proxies: Annotated[tuple[str, ...], NoDecode] = ("127.0.0.1", "::1")
    root_path: Annotated[str, Field(pattern=r"^(/[\w.~-]+)*/?$")] = ""

    webhook_hosts: Annotated[tuple[str, ...], NoDecode] = ()
    webhook_timeout_seconds: PositiveFloat = 15

    max_upload_bytes: PositiveInt = 1024 * MEBIBYTE
    max_json_bytes: PositiveInt = 256 * MEBIBYTE
    max_queued_jobs: PositiveInt = 1000
    requests_per_second: PositiveFloat = 1000
    failed_sign_ins_per_second: PositiveFloat = 2

    concurrency: PositiveInt = 2
    quick_seconds: PositiveFloat = 5
    heartbeat_seconds: PositiveFloat = 0.25
    lease_seconds: PositiveFloat = 15
    sweep_seconds: PositiveFloat = 1
    max_attempts: PositiveInt = 3
    max_job_seconds: PositiveFloat = 12 * 3600
    grace_seconds: PositiveFloat = 3
    # The database holds these two. Setting one changes it there.
    result_days: PositiveFloat | None = None
    idempotency_days: PositiveFloat | None = None

    @field_validator("result_days", "idempotency_days", mode="before")
    @classmethod
    def _forever(cls, given: object) -> object:
        return math.inf if given == "forever" else given

    @field_validator("cors_origins", "trusted_proxies", "webhook_hosts", mode="before")
    @classmethod
    def _split(cls, given: object) -> object:
        return given.replace(",", " ").split() if isinstance(given, str) else given

    @field_validator("trusted_proxies")
    @classmethod
    def _addresses(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        for each in set(given) - {"*"}:
            ipaddress.ip_network(each)
        return given

    @field_validator("webhook_hosts")
    @classmethod
    def _hosts(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        hosts = tuple(each.lower() for each in given)
        if not all(re.fullmatch(r"([a-z0-9_.-]+|\[[0-9a-f:]+\])(:[1-9][0-9]*)?", h) for h in hosts):
            raise ValueError("give each as host or host:port, with no scheme, path or wildcard")
        return hosts

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if bool(self.oidc_issuer) != bool(self.oidc_audience):
            raise ValueError("set CREDITCYCLE_OIDC_ISSUER and CREDITCYCLE_OIDC_AUDIENCE together")
        if self.lease_seconds < 4 * self.heartbeat_seconds:
            raise ValueError("CREDITCYCLE_LEASE_SECONDS must cover at least four heartbeats")
        return self

    @property
    def database(self) -> str:
        return _required(self.database_url, "DATABASE_URL", "postgresql://user@host/creditcycle")

    @property
    def broker(self) -> str:
        return _required(self.broker_url, "BROKER_URL", "redis://host:6379/0")

    def environment(self) -> dict[str, str]:
        """The variables that give another process these settings."""
        variables = {}
        for name, value in self:
            if isinstance(value, SecretStr):
                value = value.get_secret_value()
            elif isinstance(value, tuple):
                value = ",".join(value)
            variables[f"CREDITCYCLE_{name.upper()}"] = "" if value is None else str(value)
        return variables


def _required(url: SecretStr | None, name: str, example: str) -> str:
    if url is None:
        raise SetupError(f"Set CREDITCYCLE_{name}, for example to {example}.")
    return url.get_secret_value()
