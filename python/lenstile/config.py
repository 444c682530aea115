"""Turns Python values into the keys of a config."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lenstile import _core

Sections = Mapping[str, Any]
ConfigLike = str | os.PathLike[str] | Sections | None


def _flattened(sections: Sections, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in sections.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _as_text(key: str, value: Any) -> str:
    if isinstance(value, (tuple, list, np.ndarray)):
        is_size = key.endswith((".size", "grid", ".cutout"))
        return ("x" if is_size else " ").join(str(number) for number in np.ravel(value))
    return "" if value is None else str(value)


def make_config(config: ConfigLike, sections: Sections) -> _core.Config:
    """From a file or nested dictionaries, with `sections` on top. Arrays stand in for files."""
    if config is None or isinstance(config, Mapping):
        made, layers = _core.Config(), [config or {}, sections]
    else:
        made, layers = _core.Config.read(os.fspath(config)), [sections]
    for layer in layers:
        for key, value in _flattened(layer):
            if (
                isinstance(value, np.ndarray)
                and value.ndim >= 2
                and not key.startswith(("positions", "point"))
            ):
                made.attach(key, np.ascontiguousarray(np.ma.filled(value.astype(float), np.nan)))
            else:
                made.set(key, _as_text(key, value))
    return made
