"""Settings: a TOML file, overridden by `KCENTER_SECTION__KEY` in the environment."""

from __future__ import annotations

import json
import re
import tomllib
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import (
    BaseSettings,
    NoDecode,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

import kcenter
from kcenter.errors import InputError
from kcenter.question import Question
from kcenter.window import Window
from kcenter_service.durations import microseconds
from kcenter_service.records.layout import Layout
from kcenter_service.records.names import expand_ranges
from kcenter_service.wording import shorten, suggest

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

#: A manifest lists them all, and must fit in one record.
_MOST_PANES = 1000
DEFAULT_FILE = Path("kcenter.toml")
# Kafka allows 249 characters, and the topics derived from a name need room for their endings.
_TOPIC_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9._-]{0,199}")


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number, not true or false")
    return value


def _as_list(value: Any) -> Any:
    """A list may be written `a,b`, or as JSON in the environment."""
    if isinstance(value, str) and value.startswith("["):
        return json.loads(value)
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def topic_name(name: str) -> str:
    """`name`, or a `ValueError` if a topic cannot be called that."""
    if not _TOPIC_NAME.fullmatch(name):
        raise ValueError(f"{shorten(name)!r} must be up to 200 letters, digits, '.', '_' or '-'")
    return name


def _token(token: SecretStr) -> SecretStr:
    # An empty one is refused, so that a variable that was left unset opens nothing.
    if not re.fullmatch(r"[!-~]+", token.get_secret_value()):
        raise ValueError("it must be one or more ASCII characters, with no space or line break")
    return token


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
        raise ValueError("it must be a name such as kcenter.example.org, with no scheme or port")
    return name


def _upper(value: Any) -> Any:
    return value.upper() if isinstance(value, str) else value


Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Number = Annotated[float, BeforeValidator(_not_a_flag), Field(allow_inf_nan=False)]
Count = Annotated[Whole, Field(ge=1)]
Positive = Annotated[Number, Field(gt=0)]
Duration = str | Number
Port = Annotated[Whole, Field(ge=0, le=65535)]
Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_as_list)]
TopicName = Annotated[str, AfterValidator(topic_name)]
Token = Annotated[SecretStr, AfterValidator(_token)]
HostName = Annotated[str, AfterValidator(_host_name)]
SecurityProtocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
SaslMechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]


class Section(BaseModel):
    """A table of the file. It refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggest(key, cls.model_fields)}")
        return given


class Certificates(Section):
    """PEM files for TLS. They are read only by a process that needs them."""

    #: The authorities that a client trusts; `None` means the system's.
    ca_file: Path | None = None
    cert_file: Path | None = None
    #: `None` if the key is in `cert_file`.
    key_file: Path | None = None
    key_password: SecretStr | None = None

    @model_validator(mode="after")
    def _check_key(self) -> Self:
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("key_file and key_password need cert_file")
        return self


class KafkaSettings(Certificates):
    """How to reach Kafka."""

    #: `host:port`, or several with commas between them.
    bootstrap: str = "127.0.0.1:9092"
    #: For the topics that kcenter creates; `None` leaves it to the broker.
    replication_factor: Count | None = None
    security_protocol: Annotated[SecurityProtocol, BeforeValidator(_upper)] = "PLAINTEXT"
    sasl_mechanism: Annotated[SaslMechanism | None, BeforeValidator(_upper)] = None
    username: str | None = None
    password: SecretStr | None = None

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @model_validator(mode="after")
    def _refuse_idle_keys(self) -> Self:
        """Whoever gives one of these believes that the connection is protected."""
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise ValueError("ca_file and cert_file need security_protocol SSL or SASL_SSL")
        if (self.sasl_mechanism or self.username or self.password) and not self.uses_sasl:
            raise ValueError("a login needs security_protocol SASL_SSL or SASL_PLAINTEXT")
        return self

    @field_validator("bootstrap")
    @classmethod
    def _check_addresses(cls, bootstrap: str) -> str:
        addresses = [address.strip() for address in bootstrap.split(",")]
        for address in addresses:
            match = re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\])(?::([0-9]{1,5}))?", address)
            if not match or int(match[1] or 0) > 65535:
                raise ValueError("each address must look like host:9092")
        return ",".join(addresses)


class HttpSettings(Certificates):
    """Where the solver listens, and who may reach it and the workers' ports."""

    host: str = "127.0.0.1"
    port: Port = 8080
    token: Token | None = None
    #: If given, publishing and replays need this one, and `token` only reads.
    write_token: Token | None = None
    allow_anonymous: bool = False
    allowed_hosts: Annotated[tuple[HostName, ...], NoDecode, BeforeValidator(_as_list)] = ()


class WorkerSettings(Section):
    """A worker's consumer group, its pace, and where it serves health and metrics."""

    host: str = "127.0.0.1"
    port: Port = 0
    group: TopicName = "kcenter"
    checkpoint_interval: Positive = 10.0
    snapshot_interval: Positive = 1.0


class ReplaySettings(Section):
    """How many replays one solver runs at once, and how many that have ended are kept."""

    running: Count = 2
    kept: Count = 32
    #: Where assignments may go, besides names that begin `TOPIC.assignments`.
    assignment_topics: Annotated[tuple[TopicName, ...], NoDecode, BeforeValidator(_as_list)] = ()


class MetricsSettings(Section):
    """What the metrics may cost."""

    #: Of one core, for solving the default questions with nobody asking. 0 turns that off.
    solve_share: Annotated[Number, Field(ge=0, le=1)] = 0.1


class LogSettings(Section):
    """How the services write their logs."""

    format: Literal["plain", "json"] = "plain"


class StreamSettings(Section):
    """One topic: how its records become points, and the question asked by default."""

    name: TopicName
    topic: TopicName
    partitions: Count = 4

    coords: Names
    dimensions: Count | None = None
    id: str | None = None
    metric: str | None = None
    group: Names = ()
    tags: str | None = None
    cost: str | None = None
    weight: str | None = None
    eligible: str | None = None
    keep: Names = ()
    cells: Count | None = None
    max_k: Count | None = None
    epsilon: Positive | None = None
    diverse: Count | None = None
    window: Duration | None = None
    time: str | None = None
    panes: Annotated[Whole, Field(ge=1, le=_MOST_PANES)] = 12
    window_end: Literal["clock", "event"] = "clock"

    last: Duration | None = None
    k: Whole | None = None
    outliers: Whole | None = None
    quotas: dict[str, Whole] | None = None
    at_least: dict[str, Whole] | None = None
    budget: Number | None = None
    fixed: list[list[Number]] | None = None
    time_limit: Number | None = None

    @cached_property
    def layout(self) -> Layout:
        """How a record becomes a point."""
        coords = expand_ranges(self.coords)
        if len(coords) == 1 and self.dimensions is None:
            raise InputError(
                f"dimensions must give the length of {coords[0]!r} (1 for a plain number)."
            )
        names = {field.name: getattr(self, field.name) for field in fields(Layout)}
        names.update(coords=coords, keep=expand_ranges(self.keep))
        return Layout.of(**names)

    @cached_property
    def question(self) -> Question:
        """The default question."""
        return Question(**{field.name: getattr(self, field.name) for field in fields(Question)})

    @cached_property
    def time_window(self) -> Window | None:
        """The window, if the stream has one."""
        if self.window is None:
            return None
        return Window(microseconds("window", self.window), self.panes, self.window_end == "event")

    def recent(self, last: object = None) -> int | None:
        """How much of the window a question asks for, in microseconds, if it or the stream says."""
        if (last := self.last if last is None else last) is None:
            return None
        if self.time_window is None:
            raise InputError(f"last needs a stream with a window, and {self.name} has none.")
        if (length := microseconds("last", last)) > self.time_window.length:
            raise InputError(f"last is {last}, but {self.name} keeps a window of {self.window}.")
        return length

    def new_summary(self) -> kcenter.Summary:
        """An empty summary for one partition."""
        # A time limit is about one search, so the solver takes it from `question`.
        names = {
            key: value for key, value in self.question.to_dict().items() if key != "time_limit"
        }
        return kcenter.Summary(
            self.layout.metric,
            self.cells,
            max_k=self.max_k,
            epsilon=self.epsilon,
            diverse=self.diverse,
            **names,
        )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.layout.check(self.question)
        if self.time_window is None:
            for name in {"time", "panes", "window_end"} & self.model_fields_set:
                raise InputError(f"{name} needs window, the length of time to keep.")
        self.recent()
        if self.epsilon is not None and not self.question.has_limits:
            raise InputError("epsilon needs a default question with k, quotas or budget.")
        return self


class Settings(BaseSettings, Section):
    """Everything that the services and their clients can be told."""

    model_config = SettingsConfigDict(env_prefix="KCENTER_", env_nested_delimiter="__", frozen=True)

    kafka: KafkaSettings = KafkaSettings()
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
