"""All settings: a TOML file, overridden by `KCENTER_SECTION__KEY` in the environment."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator
from pydantic_settings import (
    BaseSettings,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from kcenter.errors import InputError
from kcenter_service.config.services import (
    HttpSettings,
    KafkaSettings,
    LogSettings,
    MetricsSettings,
    RegistrySettings,
    ReplaySettings,
    WorkerSettings,
)
from kcenter_service.config.streams import StreamSettings
from kcenter_service.config.values import Section
from kcenter_service.wording import suggest

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

DEFAULT_FILE = Path("kcenter.toml")


class Settings(BaseSettings, Section):
    """Everything that the services and their clients can be told."""

    model_config = SettingsConfigDict(env_prefix="KCENTER_", env_nested_delimiter="__", frozen=True)

    kafka: KafkaSettings = KafkaSettings()
    schema_registry: RegistrySettings = RegistrySettings()
    http: HttpSettings = HttpSettings()
    worker: WorkerSettings = WorkerSettings()
    replay: ReplaySettings = ReplaySettings()
    metrics: MetricsSettings = MetricsSettings()
    log: LogSettings = LogSettings()
    streams: dict[str, StreamSettings] = Field(default_factory=dict)

    def stream(self, name: str) -> StreamSettings:
        """The stream of that name, or an error that suggests another."""
        if name not in self.streams:
            raise InputError(f"No stream {name!r} is configured; {suggest(name, self.streams)}")
        return self.streams[name]

    @field_validator("streams", mode="before")
    @classmethod
    def _name_streams(cls, streams: Any) -> Any:
        if not isinstance(streams, dict):
            return streams
        return {
            name: {"topic": name, **keys, "name": name} if isinstance(keys, dict) else keys
            for name, keys in streams.items()
        }

    @model_validator(mode="after")
    def _refuse_loops(self) -> Self:
        """A stream that read rejects as points would reject them again, for ever."""
        for stream in self.streams.values():
            if any(each.topic == stream.rejected_topic for each in self.streams.values()):
                raise InputError(
                    f"streams.{stream.name}.rejected_topic cannot be {stream.rejected_topic}, "
                    "which a stream reads."
                )
        return self

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        """The file arrives as arguments, and the environment wins over it."""
        return env_settings, init_settings


def load_settings(path: Path | None = None) -> Settings:
    """Read `path`, or `kcenter.toml` if there is one, and then the environment."""
    if path is None and DEFAULT_FILE.exists():
        path = DEFAULT_FILE
    tables = {} if path is None else _read_toml(path)
    try:
        # Checked first, since BaseSettings takes some keys as instructions to itself.
        for key in tables.keys() - Settings.model_fields.keys():
            raise InputError(f"{path}: unknown key {key!r}; {suggest(key, Settings.model_fields)}")
        return Settings(**tables)
    except ValidationError as error:
        raise InputError(f"Bad setting {_describe(error.errors()[0])}") from None
    except SettingsError as error:
        raise InputError(f"A KCENTER_ variable must hold JSON: {error}.") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} must be saved as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def _describe(error: ErrorDetails) -> str:
    """The key and what is wrong with it. The value is left out, as it may be a secret."""
    if error["type"] == "missing":
        reason = "it is required"
    elif error["type"] in ("model_type", "dict_type"):
        reason = "it must be a table"
    elif error["type"] == "tuple_type":
        reason = "it must be a name or a list of names"
    else:
        reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    ending = "" if reason.endswith((".", "?")) else "."
    return f"{'.'.join(map(str, error['loc']))}: {reason}{ending}"
