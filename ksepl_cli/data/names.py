"""What people call their axes."""

import re

TIME = {"t", "tt", "ts", "time", "times", "timestamp", "tspan", "tgrid", "tvec", "teval", "seconds", "datetime"}
SPACE = {"x", "xx", "xs", "xgrid", "xvec", "space", "position", "positions", "pos", "location", "distance", "z"}


def _plain(name: str) -> str:
    """``name`` without its group, case, underscores or unit."""
    name = re.sub(r"\s*[(\[].*", "", name).rpartition("/")[2]
    return re.sub(r"[\W_]", "", re.sub(r"_(s|sec|ms|m|mm|cm|km)$", "", name.lower()))


def is_time(name: str) -> bool:
    return _plain(name) in TIME


def is_space(name: str) -> bool:
    return _plain(name) in SPACE
