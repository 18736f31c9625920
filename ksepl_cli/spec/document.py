"""YAML in and out. A document is plain data that remembers where each key was written."""

import copy
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, log
from ksepl_cli.support.text import decode, encoding_of, excerpt

Key = tuple[str | int, ...]

# YAML 1.2's scalars. PyYAML follows 1.1, where 1e-3 is text, 010 is 8 and "no" is false.
WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")


@dataclass
class Document:
    data: Any
    source: str
    folder: Path = field(default_factory=Path)  # what a relative path in it starts from
    places: dict[Key, str] = field(default_factory=dict)

    def place(self, key: Key) -> str:
        """Where ``key`` was written, as ``file:line``; for an absent key, where its parent was."""
        while key and key not in self.places:
            key = key[:-1]
        return self.places.get(key, self.source)

    def error(self, key: Key, message: str) -> InputError:
        dotted = ".".join(str(part)[:60] for part in key)
        return InputError(f"{self.place(key)}: {dotted + ': ' if key else ''}{message}")

    def with_value(self, dotted: str, value: Any, place: str) -> "Document":
        """A copy in which the node at ``dotted`` is replaced whole."""
        key = tuple(part.strip() for part in dotted.split("."))
        if not all(key) or len(key) > limits.YAML_DEPTH:
            raise InputError(f"{place}: {excerpt(dotted)} is not a key. Write one such as solver.dt.")
        places = {at: where for at, where in self.places.items() if at[: len(key)] != key}
        data = node = copy.deepcopy(self.data)
        for depth, part in enumerate(key[:-1], start=1):
            if node.get(part) is None:
                node[part], places[key[:depth]] = {}, place
            node = node[part]
            if not isinstance(node, dict):
                raise InputError(f"{place}: {'.'.join(key[:depth])} has no keys inside it. Replace it whole.")
        node[key[-1]] = copy.deepcopy(value)
        return Document(data, self.source, self.folder, {**places, key: place})

    def with_overrides(self, overrides: Iterable[str]) -> "Document":
        """A copy with each ``a.b=value`` applied. The value is YAML."""
        document = self
        for override in overrides:
            place = f"override {excerpt(override)}"
            dotted, equals, text = override.partition("=")
            if not equals:
                raise InputError(f"{place} has no '='. Write KEY=VALUE, such as solver.dt=1e-2.")
            document = document.with_value(dotted, parse_yaml(text, place).data, place)
        return document


class _Builder:
    """Builds data from parser events, so that a limit stops a hostile document before it has been expanded."""

    def __init__(self, events: Iterator[yaml.Event], source: str) -> None:
        self.events, self.source = events, source
        self.places: dict[Key, str] = {}
        self.anchors: dict[str, Any] = {}
        self.nodes = 0

    def place(self, event: yaml.Event) -> str:
        return f"{self.source}:{event.start_mark.line + 1}"  # type: ignore[union-attr]

    def count(self, event: yaml.Event, depth: int) -> None:
        self.nodes += 1
        if self.nodes > limits.YAML_NODES or depth > limits.YAML_DEPTH:
            raise InputError(
                f"{self.place(event)}: the YAML is past the limit of {limits.YAML_NODES} values or "
                f"{limits.YAML_DEPTH} levels, with aliases written out. Simplify it."
            )

    def expand(self, value: Any, event: yaml.Event, depth: int) -> Any:
        self.count(event, depth)
        if isinstance(value, dict):
            return {name: self.expand(item, event, depth + 1) for name, item in value.items()}
        return [self.expand(item, event, depth + 1) for item in value] if isinstance(value, list) else value

    def node(self, event: Any, key: Key) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"{self.place(event)}: *{event.anchor} has no finished anchor above it. Define one.")
            return self.expand(self.anchors[event.anchor], event, len(key))
        if event.tag:
            raise InputError(f"{self.place(event)}: YAML tags are not read. Remove {excerpt(event.tag)}.")
        self.count(event, len(key))
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _plain_scalar(event.value)
        else:
            value = self.mapping(key) if isinstance(event, yaml.MappingStartEvent) else self.sequence(key)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def sequence(self, key: Key) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.places[*key, len(items)] = self.place(event)
            items.append(self.node(event, (*key, len(items))))
        return items

    def mapping(self, key: Key) -> dict[str, Any]:
        items: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(f"{self.place(event)}: a key must be plain text. Write 'key: value'.")
            name = event.value
            if name in items:
                first = self.places[*key, name]
                raise InputError(f"{self.place(event)}: {excerpt(name)} is repeated from {first}. Keep one of the two.")
            self.places[*key, name] = self.place(event)
            items[name] = self.node(next(self.events), (*key, name))
        merged: Any = items["<<"] if isinstance(items.get("<<"), list) else [items.get("<<")]
        if all(isinstance(part, dict) for part in merged):  # the first of them wins
            del items["<<"]
            for part in merged:
                items = part | items
        return items


def _plain_scalar(text: str) -> Any:
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    if INTEGER.fullmatch(text):
        return int(text)
    return float(text) if FLOAT.fullmatch(text) else text


def parse_yaml(text: str, source: str) -> Document:
    """Parse one YAML document. ``source`` names it in messages."""
    builder = _Builder(yaml.parse(text, yaml.SafeLoader), source)
    document = Document(None, source, places=builder.places)
    try:
        for event in builder.events:
            if isinstance(event, yaml.NodeEvent):
                if document.data is None:
                    builder.places[()] = builder.place(event)
                    document.data = builder.node(event, ())
                elif builder.node(event, ()) is not None:
                    raise InputError(f"{builder.place(event)}: a second YAML document starts here. Keep one a file.")
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        begun = f", {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
        raise InputError(
            f"{source}:{line}: not valid YAML ({error.problem}{begun}). Check the brackets, quotes and indentation "
            "there, and indent with spaces, not tabs."
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source}: holds characters that YAML cannot. Give a config saved as plain text.") from None
    return document


def read_document(path: Path) -> Document:
    """Read a YAML file whose top level is a mapping."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.YAML_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its permissions.") from None
    if len(raw) > limits.YAML_BYTES:
        raise InputError(f"{path}: is over the limit of {limits.YAML_BYTES} bytes for a config. Give a YAML config.")
    if (text := decode(raw)) != raw.decode(encoding_of(raw[:4]), errors="replace"):
        log.warning("%s: is not Unicode, so its accents are read as Windows-1252. Save it as UTF-8.", path)
    document = parse_yaml(text.replace("\N{NO-BREAK SPACE}", " "), str(path))
    if not isinstance(document.data, dict):
        raise document.error((), "holds no 'key: value' lines. Start from a config that `ksepl list` names.")
    document.folder = path.parent
    return document


class _Dumper(yaml.SafeDumper):
    """Quotes the text that our reader would take for a number."""


_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(f"^{FLOAT.pattern}$"), list("-+0123456789."))


def dump_yaml(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)


def flatten(data: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Every value that is not a mapping with something in it, under its dotted key."""
    flat: dict[str, Any] = {}
    for name, value in data.items():
        flat |= flatten(value, f"{prefix}{name}.") if isinstance(value, dict) and value else {f"{prefix}{name}": value}
    return flat


def differences(old: dict[str, Any], new: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    """The dotted keys at which two configs differ, with both values. The order of terms counts: it orders columns."""
    before, after = flatten(old), flatten(new)
    changed = {key: (before.get(key), after.get(key)) for key in before | after if before.get(key) != after.get(key)}
    for prefix in ("equation.terms", "estimator.unknown"):
        was, now = ([key[len(prefix) + 1 :] for key in flat if key.startswith(prefix)] for flat in (before, after))
        if was != now and set(was) == set(now):
            changed[f"the order of {prefix}"] = ", ".join(was), ", ".join(now)
    return changed
