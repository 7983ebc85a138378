"""How the service is run, as against what it watches. Each field is also a TRIPWATCH_* environment variable."""

import ipaddress
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, FilePath, SecretStr, ValidationError, model_validator

from config.base import Model, NotNegative, Positive
from config.errors import UserError
from config.mistakes import suggestion

_PREFIX = "TRIPWATCH_"


class SettingsError(UserError):
    """The settings cannot be used; the text names each cause."""


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def listen_address(text: str) -> Address:
    parts = urlsplit(f"//{text}")
    if not parts.hostname or parts.port is None:
        raise ValueError("should be HOST:PORT, such as 127.0.0.1:8080")
    return Address(parts.hostname, parts.port)


def broker_address(url: str) -> Address:
    parts = urlsplit(url)
    if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname:
        raise ValueError("should be mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
    if parts.username or parts.password:
        raise ValueError(
            f"must hold no login, which others could read: set {_PREFIX}BROKER_USERNAME and {_PREFIX}BROKER_PASSWORD"
        )
    return Address(parts.hostname, parts.port or (8883 if parts.scheme == "mqtts" else 1883))


def _listen(text: str) -> str:
    listen_address(text)
    return text


def _broker(url: str) -> str:
    broker_address(url)
    return url


def _http_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.password:
        raise ValueError("should be http://HOST:PORT or https://HOST:PORT, with no password in it")
    return url


def _public_url(url: str) -> str:
    parts = urlsplit(_http_url(url))
    if parts.query or parts.fragment or parts.port == 0:
        raise ValueError(
            "should be the address of the dashboard, such as https://tripwatch.example.org, with no ? or #"
        )
    return url


def _networks(text: str) -> str:
    try:
        return ",".join(str(ipaddress.ip_network(part, strict=False)) for part in text.replace(",", " ").split())
    except ValueError:
        raise ValueError("should be IP addresses or networks, such as 10.0.0.5,172.16.0.0/12") from None


def _topic_prefix(text: str) -> str:
    if not text.strip("/") or "+" in text or "#" in text:
        raise ValueError("should be one or more topic levels, with no + or #")
    return text.rstrip("/")


TopicPrefix = Annotated[str, AfterValidator(_topic_prefix)]


class Settings(Model):
    broker: Annotated[str, AfterValidator(_broker)] | None = None
    broker_username: str | None = None
    broker_password: SecretStr | None = None
    broker_ca: FilePath | None = None
    broker_cert: FilePath | None = None
    broker_key: FilePath | None = None
    broker_key_password: SecretStr | None = None
    client_id: str | None = None
    embedded_broker_port: int = Field(1883, ge=0, le=65535)
    prefix: TopicPrefix = "grid"
    output_prefix: TopicPrefix = "tripwatch"
    max_payload_bytes: int = Field(1 << 20, gt=0)
    result_interval_s: Positive = 1

    listen: Annotated[str, AfterValidator(_listen)] = "127.0.0.1:8080"
    api_token: SecretStr | None = None
    public_url: Annotated[str, AfterValidator(_public_url)] | None = None
    accounts: Path | None = None
    login_idle_days: float = Field(30, gt=0, le=400)
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    tls_key_password: SecretStr | None = None
    trusted_proxies: Annotated[str, AfterValidator(_networks)] = "127.0.0.1,::1"

    data: Path = Path("tripwatch-data")
    trend_interval_s: float = Field(60, ge=0.1)
    trend_retention_days: Positive = 30
    event_retention_days: Positive = 730
    outbox_mib: Positive = 256
    records: Path | None = None

    alertmanager_url: Annotated[str, AfterValidator(_http_url)] | None = None
    alertmanager_username: str | None = None
    alertmanager_password: SecretStr | None = None
    webhook_url: SecretStr | None = None
    webhook_token: SecretStr | None = None
    alerting_ca: FilePath | None = None

    influx_url: Annotated[str, AfterValidator(_http_url)] | None = None
    influx_token: SecretStr | None = None
    influx_org: str = "tripwatch"
    influx_bucket: str = "tripwatch"
    influx_ca: FilePath | None = None
    influx_interval_s: NotNegative = 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.broker_ca or self.broker_cert) and not self.broker_uses_tls:
            raise ValueError("certificates are set, so the broker's address must begin with mqtts://")
        if (self.broker_key or self.broker_key_password) and not self.broker_cert:
            raise ValueError(f"a client key needs its certificate: set {_PREFIX}BROKER_CERT")
        if (self.tls_key or self.tls_key_password) and not self.tls_cert:
            raise ValueError(f"a TLS key needs its certificate: set {_PREFIX}TLS_CERT")
        if self.broker_password and not self.broker_username:
            raise ValueError(f"a broker password needs its user: set {_PREFIX}BROKER_USERNAME")
        for name, token in (
            ("INFLUX_TOKEN", self.influx_token),
            ("API_TOKEN", self.api_token),
            ("WEBHOOK_TOKEN", self.webhook_token),
        ):
            if token and not (token.get_secret_value().isascii() and token.get_secret_value().isprintable()):
                raise ValueError(f"{_PREFIX}{name} holds a character that cannot go in an HTTP header")
        if self.webhook_url:
            try:
                _http_url(self.webhook_url.get_secret_value())
            except ValueError as error:
                raise ValueError(f"{_PREFIX}WEBHOOK_URL {error}") from None
        if self.alertmanager_password and not self.alertmanager_username:
            raise ValueError(f"an Alertmanager password needs its user: set {_PREFIX}ALERTMANAGER_USERNAME")
        if self.prefix == self.output_prefix:
            raise ValueError("the input and output topic prefixes must differ")
        return self

    @property
    def accounts_path(self) -> Path:
        return self.accounts or self.data / "accounts.json"

    @property
    def broker_uses_tls(self) -> bool:
        return self.broker is not None and urlsplit(self.broker).scheme == "mqtts"

    def with_a_broker(self) -> Self:
        """For a client that is given none: the one that `run` embeds on this machine."""
        return self.model_copy(update={"broker": self.broker or f"mqtt://127.0.0.1:{self.embedded_broker_port}"})


_SECRETS = [name for name, field in Settings.model_fields.items() if field.annotation == SecretStr | None]
_VARIABLES = {_PREFIX + name.upper() for name in [*Settings.model_fields, *(f"{name}_file" for name in _SECRETS)]}


def load_settings(environment: Mapping[str, str], **flags: Any) -> Settings:
    """Flags win over the environment. A secret may instead be the contents of the file that NAME_FILE names."""
    values: dict[str, Any] = {name: environment.get(_PREFIX + name.upper()) or None for name in Settings.model_fields}
    for name in _SECRETS:
        variable = f"{_PREFIX}{name.upper()}_FILE"
        values[name] = (values[name] or "").rstrip("\r\n") or None
        if path := environment.get(variable):
            if values[name]:
                raise SettingsError(f"set {variable} or {variable.removesuffix('_FILE')}, not both")
            values[name] = _read_secret(variable, Path(path))
    values |= {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings.model_validate({name: value for name, value in values.items() if value is not None})
    except ValidationError as failure:
        causes = [
            "".join(f"{name} ({_PREFIX}{str(name).upper()}): " for name in error["loc"][:1])
            + error["msg"].removeprefix("Value error, ")
            for error in failure.errors()
        ]
        raise SettingsError("\n".join(causes)) from None


def unknown_variables(environment: Mapping[str, str]) -> list[str]:
    """A warning for each TRIPWATCH_* variable that is no setting."""
    known = {name.removeprefix(_PREFIX) for name in _VARIABLES}
    return [
        f"{name} is not a setting{suggestion(name.removeprefix(_PREFIX), known)}"
        for name in sorted(environment)
        if name.startswith(_PREFIX) and name not in _VARIABLES
    ]


def _read_secret(variable: str, path: Path) -> str:
    try:
        secret = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        raise SettingsError(f"{variable}: cannot read {path} as UTF-8 text: {type(error).__name__}") from None
    if not secret:
        raise SettingsError(f"{variable}: {path} is empty")
    return secret
