"""Who votes: the voters file of ``gpricing sentiment label``."""

import re
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import yaml

from gpricing.errors import ConfigError

LOCAL_VOTERS = ("encoder", "ngrams", "joint")


@dataclass(frozen=True)
class Endpoint:
    """An LLM behind an OpenAI-compatible endpoint.

    Attributes:
        key_env: The name of the environment variable that holds the key, if one is needed.
        concurrency: Requests in flight at most.
        retries: Further attempts after a 429, a 5xx, a timeout or a lost connection.
        timeout: Seconds to wait for one answer.
        request: Fields added to each request, such as ``max_tokens``. None removes a field.
    """

    name: str
    model: str
    base_url: str
    key_env: str | None = None
    concurrency: int = 4
    retries: int = 8
    timeout: float = 120
    request: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Panel:
    """The voters, and the folder that keeps the LLMs' answers."""

    local: tuple[str, ...] = LOCAL_VOTERS
    llms: tuple[Endpoint, ...] = ()
    cache: Path = Path("answers")


def read_panel(path: Path) -> Panel:
    """Read a voters file. No message quotes a value, which could be a key put in by mistake."""
    try:
        document = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise ConfigError(f"{path}: cannot read: {error.strerror}") from error
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise ConfigError(f"{place}: not valid YAML") from None
    _check_keys(str(path), document, Panel)
    local, llms = document.get("local", list(LOCAL_VOTERS)), document.get("llms", {})
    if not isinstance(local, list) or any(name not in LOCAL_VOTERS for name in local):
        raise ConfigError(f"{path}: local must be a list drawn from {', '.join(LOCAL_VOTERS)}")
    if not isinstance(llms, dict):
        raise ConfigError(f"{path}: llms must map each voter's name to its settings")
    if not local and not llms:
        raise ConfigError(f"{path}: names no voter")
    cache = document.get("cache", str(Panel.cache))
    if not isinstance(cache, str):
        raise ConfigError(f"{path}: cache must be the path of a folder")
    endpoints = tuple(_endpoint(path, str(name), settings) for name, settings in llms.items())
    return Panel(tuple(dict.fromkeys(local)), endpoints, path.parent / Path(cache).expanduser())


def _check_keys(place: str, settings: Any, kind: type) -> None:
    known = [item.name for item in fields(kind) if item.name != "name"]
    if not isinstance(settings, dict):
        raise ConfigError(f"{place}: expected a mapping with keys among {', '.join(known)}")
    for key in settings:
        if key in ("api_key", "key", "token"):
            raise ConfigError(
                f"{place}: remove {key}. Put the key in an environment variable, "
                "and give that variable's name as key_env."
            )
        if key not in known:
            raise ConfigError(f"{place}: unknown setting {key!r}. Known: {', '.join(known)}")


def _endpoint(path: Path, name: str, settings: Any) -> Endpoint:
    place = f"{path}: llms.{name}"
    if name in LOCAL_VOTERS:
        raise ConfigError(f"{place}: that name belongs to a local voter")
    _check_keys(place, settings, Endpoint)
    for key in ("model", "base_url"):
        if not isinstance(settings.get(key), str):
            raise ConfigError(f"{place}: needs {key}, as text")
    endpoint = Endpoint(name, **settings)
    rules = {
        "base_url must be an http(s) address with no user, password or query": _is_plain_url(
            endpoint.base_url
        ),
        "key_env must be the upper-case name of an environment variable, not the key": (
            endpoint.key_env is None or re.fullmatch(r"[A-Z_][A-Z0-9_]*", str(endpoint.key_env))
        ),
        "concurrency must be a whole number from 1 to 256": (
            type(endpoint.concurrency) is int and 1 <= endpoint.concurrency <= 256
        ),
        "retries must be a whole number, 0 or more": (
            type(endpoint.retries) is int and endpoint.retries >= 0
        ),
        "timeout must be a positive number of seconds": (
            type(endpoint.timeout) in (int, float) and endpoint.timeout > 0
        ),
        "request must be a mapping without model, messages or stream": (
            isinstance(endpoint.request, dict)
            and not {"model", "messages", "stream"} & set(endpoint.request)
        ),
    }
    for rule, holds in rules.items():
        if not holds:
            raise ConfigError(f"{place}: {rule}")
    return endpoint


def _is_plain_url(address: str) -> bool:
    try:
        url = urlsplit(address)
        has_host = bool(url.hostname) and url.port != 0
    except ValueError:
        return False
    return has_host and url.scheme in ("http", "https") and "@" not in url.netloc and not url.query
