"""The agent's settings: a TOML file, overridden by PHASEWATCH_EDGE_ variables.

Every unknown key is an error, in the file and in the environment. All errors are told at once, each with its place,
and none repeats a value that could be a secret.
"""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError, model_validator
from pydantic_core import ErrorDetails
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from edge_agent.clock import Trust
from edge_agent.sources import KINDS, AnyMeter
from edge_agent.sources.base import Duration, Login
from phasewatch.broker import BrokerSettings, user_of
from phasewatch.errors import InputError, did_you_mean
from phasewatch.settings import DAY_S

PREFIX = "PHASEWATCH_EDGE_"
_LARGEST_FILE = 1 << 20


class EdgeSettings(BaseSettings):
    model_config = SettingsConfigDict(
        frozen=True,
        extra="forbid",
        hide_input_in_errors=True,
        validate_default=False,
        env_prefix=PREFIX,
        env_nested_delimiter="__",
        enable_decoding=False,  # or a password of digits would become a number
    )

    broker: BrokerSettings
    meters: dict[str, AnyMeter] = Field(min_length=1)
    slot: Duration = 900
    keep: Duration = 30 * DAY_S
    data: Path = Path("/var/lib/phasewatch-edge")
    clock: Trust = "auto"

    @classmethod
    def settings_customise_sources(cls, settings_cls: Any, init_settings: Any, *_: Any, **__: Any) -> tuple[Any, ...]:
        return _Environment(settings_cls, list(init_settings.init_kwargs.get("meters") or ())), init_settings

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if DAY_S % self.slot:
            raise ValueError("slot must divide a day evenly")
        if self.keep < self.slot:
            raise ValueError("keep must be at least one slot")
        if "" in self.meters:
            raise ValueError("a meter's table needs the device's name: [meters.DEVICE]")
        return self

    def broker_for(self, device: str) -> BrokerSettings:
        """The broker with a device's credentials. With a password and no username, the user is the device."""
        login = self.meters[device].login
        broker = self.broker.model_copy(update=dict(login)) if login else self.broker
        if broker.password and not broker.username:
            return broker.model_copy(update={"username": user_of(device)})
        return broker


class _Environment(EnvSettingsSource):
    """Variables cannot spell every device's name, so `METERS__HEMS_7__` also means `[meters.Hems-7]`."""

    def __init__(self, settings_cls: type[BaseSettings], devices: list[str]) -> None:
        super().__init__(settings_cls)
        self._devices = {_as_variable(device).lower(): device for device in devices}

    def __call__(self) -> dict[str, Any]:
        found = super().__call__()
        if isinstance(meters := found.get("meters"), dict):
            found["meters"] = {self._devices.get(name, name): table for name, table in meters.items()}
        return found


def load_settings(path: Path) -> EdgeSettings:
    text = _read(path)
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if not isinstance(tables.get("meters", {}), dict):
        raise InputError(f"{path}: give each meter a table of its own, named for its device: [meters.DEVICE].")

    known = list(EdgeSettings.model_fields)
    problems = [
        f"{name}: unknown setting.{did_you_mean(name, [PREFIX + key.upper() for key in known])}"
        for name in os.environ
        if name.upper().startswith(PREFIX) and not _names_a_setting(name[len(PREFIX) :].lower())
    ]
    # Unknown keys are kept from BaseSettings, which would take some that begin with "_" for its own options.
    problems += [
        f"{_place(path, text, [key])}: unknown key.{did_you_mean(key, known)}" for key in tables if key not in known
    ]
    try:
        settings = EdgeSettings(**_anchor({key: tables[key] for key in known if key in tables}, path.parent))
    except ValidationError as error:
        problems += [_explain(detail, path, text) for detail in error.errors()]
    if problems:
        raise InputError(*problems)
    for device in settings.meters:
        settings.broker_for(device).tls_context()
    return settings


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name the settings file with --config.") from None
    if len(content) > _LARGEST_FILE:
        raise InputError(f"{path} is over 1 MB, too large for a settings file.")
    try:
        return content.decode("utf-16" if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save the file as UTF-8.") from None


def _names_a_setting(name: str) -> bool:
    first, nested, _ = name.partition("__")
    return first in EdgeSettings.model_fields and bool(nested) == (first in ("broker", "meters"))


def _as_variable(key: str) -> str:
    return re.sub(r"[^A-Za-z0-9]", "_", key).upper()


def _anchor(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Paths in the file are relative to the file, wherever the agent is started."""
    anchored = {key: _anchor(value, folder) if isinstance(value, dict) else value for key, value in table.items()}
    paths = (key for key, value in table.items() if isinstance(value, str) and (key == "data" or key.endswith("_file")))
    return anchored | {key: folder / table[key] for key in paths}


def _explain(detail: ErrorDetails, path: Path, text: str) -> str:
    keys = [key for key in detail["loc"] if isinstance(key, str)]
    known = list(BrokerSettings.model_fields)
    if keys[:1] == ["meters"] and len(keys) > 2:  # pydantic puts the meter's kind after its name
        known = list((Login if keys[-2] == "login" else KINDS[keys[2]]).model_fields)
        del keys[2]
    match detail["type"]:
        case "extra_forbidden":
            cause = f"unknown key.{did_you_mean(keys[-1], known)}"
        case "missing" | "too_short":
            cause = "this is required."
        case "union_tag_invalid" | "union_tag_not_found":
            cause = f"source must be one of {', '.join(KINDS)}."
        case _:
            cause = detail["msg"].removeprefix("Value error, ").rstrip(".") + "."
    return f"{_place(path, text, keys)}: {cause}"


def _place(path: Path, text: str, keys: list[str]) -> str:
    """The variable or the line that set a key, or else the line of the nearest table around it."""
    variable = PREFIX + "__".join(map(_as_variable, keys))
    if variable in map(str.upper, os.environ):
        return variable
    lines: dict[str, int] = {}
    table = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+([^\]]+)\]", line):
            table = re.sub(r"[\"']", "", header[1].strip()) + "."
            lines.setdefault(table[:-1], number)
        elif assigned := re.match(r"\s*([\w.-]+)\s*=", line):
            lines.setdefault(table + assigned[1], number)
    around = (".".join(keys[:length]) for length in range(len(keys), 0, -1))
    where = next((f"{path}, line {lines[name]}" for name in around if name in lines), str(path))
    return f"{where}: {'.'.join(keys)}" if keys else where
