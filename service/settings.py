"""What an operator can set, by flag or by an EQUISHIFT_* variable."""

import ipaddress
import os
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, ByteSize, Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from equishift.errors import InvalidRequestError
from service.proxy import is_prefix
from workers.resources import usable_cores, usable_memory

_WORKER_BYTES = 2**29
_LEAST_SOLVER_BYTES = 2**27


def _split(value: Any) -> Any:
    return [part.strip() for part in value.split(",") if part.strip()] if isinstance(value, str) else value


def _default_workers() -> int:
    return max(1, min(usable_cores(), usable_memory() // _WORKER_BYTES))


def _default_solvers() -> int:
    """At least two, so that one slow request never holds up all the others."""
    return max(2, min(_default_workers(), 8))


def _default_solver_memory(settings: dict[str, Any]) -> ByteSize:
    """All solvers together may take half of the memory."""
    share = usable_memory() // (2 * settings.get("solvers", 1))
    return ByteSize(min(max(share, _LEAST_SOLVER_BYTES), 2 * 2**30))


def _check_public_url(url: str) -> str:
    parts = urlsplit(url)
    is_plain = parts.scheme in ("http", "https") and parts.hostname and "@" not in parts.netloc
    if (
        not is_plain
        or parts.port == 0
        or parts.query
        or parts.fragment
        or not is_prefix(parts.path.rstrip("/"))
    ):
        raise ValueError("give an address such as https://lab.example/equishift")
    return url


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "equishift"


class Settings(BaseSettings):
    """The service's settings. Lists are comma-separated in the environment."""

    model_config = SettingsConfigDict(env_prefix="EQUISHIFT_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    workers: int = Field(default_factory=_default_workers, ge=0, le=1024)
    data_dir: Path = Field(default_factory=_default_data_dir)
    redis_url: str | None = None

    api_keys: Annotated[list[SecretStr], NoDecode, BeforeValidator(_split)] = []
    allow_open_access: bool = False
    """Lets the service listen beyond loopback without keys."""
    allowed_hosts: Annotated[list[str], NoDecode, BeforeValidator(_split)] = []
    """Names by which clients may address the service, beside its own; * allows any."""
    allowed_origins: Annotated[list[str], NoDecode, BeforeValidator(_split)] = []
    """Other sites whose pages may call the service, such as https://lab.example; * allows any."""
    public_url: Annotated[str, AfterValidator(_check_public_url)] | None = None
    """The address at which a proxy offers the service, such as https://lab.example/equishift."""
    private_jobs: bool = False
    """Lets each key see and cancel only the jobs that it submitted."""

    time_budget: float = Field(default=10.0, gt=0, allow_inf_nan=False)
    """Seconds for the computation behind one synchronous request."""
    solvers: int = Field(default_factory=_default_solvers, ge=1, le=256)
    """Processes that compute synchronous requests, one each at a time."""
    solver_memory: ByteSize = Field(default_factory=_default_solver_memory, ge=2**25)
    """What each may allocate: a number of bytes, or such as 512MiB."""
    solver_wait: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    """Seconds for which a request waits for a solver before it gets `busy`; by default, four budgets."""
    max_body_bytes: int = Field(default=16 * 2**20, gt=0)
    result_ttl: int = Field(default=30 * 24 * 3600, gt=0)
    """Seconds for which a finished job and its result are kept."""
    max_queue_depth: int = Field(default=1000, gt=0)
    """The most jobs that may be unfinished at once."""
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    @property
    def public_origin(self) -> str | None:
        """The origin of `public_url`, as a browser writes it."""
        if self.public_url is None:
            return None
        parts = urlsplit(self.public_url.lower())
        return f"{parts.scheme}://{parts.netloc.removesuffix(':443' if parts.scheme == 'https' else ':80')}"

    @property
    def public_prefix(self) -> str:
        return urlsplit(self.public_url or "").path.rstrip("/")

    def refuse_open_access(self) -> None:
        """Refuse to listen beyond loopback without keys, unless that was asked for."""
        if self.private_jobs and not self.api_keys:
            raise InvalidRequestError(
                "EQUISHIFT_PRIVATE_JOBS tells clients apart by their keys, and there are none. Set "
                "EQUISHIFT_API_KEYS too."
            )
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
        faults = (
            f"EQUISHIFT_{str(each['loc'][0]).upper()}: {each['msg']}."
            for each in error.errors()
            if each["type"] != "default_factory_not_called"
        )
        raise InvalidRequestError(f"A setting, or its flag, is not valid. {' '.join(faults)}") from None
