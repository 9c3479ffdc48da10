"""What an operator can set, by flag or by an EQUISHIFT_* variable."""

import ipaddress
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from equishift.errors import InvalidRequestError


def _split(value: Any) -> Any:
    return [part.strip() for part in value.split(",") if part.strip()] if isinstance(value, str) else value


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "equishift"


class Settings(BaseSettings):
    """The service's settings. Lists are comma-separated in the environment."""

    model_config = SettingsConfigDict(env_prefix="EQUISHIFT_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    workers: int = Field(default_factory=_usable_cores, ge=0, le=1024)
    data_dir: Path = Field(default_factory=_default_data_dir)
    redis_url: str | None = None

    api_keys: Annotated[list[SecretStr], NoDecode, BeforeValidator(_split)] = []
    allow_open_access: bool = False
    """Lets the service listen beyond loopback without keys."""
    allowed_hosts: Annotated[list[str], NoDecode, BeforeValidator(_split)] = []
    """Names by which clients may address the service, beside its own; * allows any."""
    allowed_origins: Annotated[list[str], NoDecode, BeforeValidator(_split)] = []
    """Other sites whose pages may call the service, such as https://lab.example; * allows any."""

    time_budget: float = Field(default=10.0, gt=0, allow_inf_nan=False)
    """Seconds for the computation behind one synchronous request."""
    max_body_bytes: int = Field(default=16 * 2**20, gt=0)
    result_ttl: int = Field(default=30 * 24 * 3600, gt=0)
    """Seconds for which a finished job and its result are kept."""
    max_queue_depth: int = Field(default=1000, gt=0)
    """The most jobs that may be unfinished at once."""
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    def refuse_open_access(self) -> None:
        """Refuse to listen beyond loopback without keys, unless that was asked for."""
        if not (self.is_loopback or self.api_keys or self.allow_open_access):
            raise InvalidRequestError(
                f"Listening on {self.host} without keys would let anyone on the network use the service. Set "
                "EQUISHIFT_API_KEYS, or pass --allow-open-access if that is what you want."
            )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def load_settings(**flags: Any) -> Settings:
    """Return the settings from the environment, overridden by the flags that were given."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = (f"EQUISHIFT_{str(each['loc'][0]).upper()}: {each['msg']}." for each in error.errors())
        raise InvalidRequestError(f"A setting, or its flag, is not valid. {' '.join(faults)}") from None
