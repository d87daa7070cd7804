"""Carried state as bytes: a JSON outline followed by the arrays.

Unlike a pickle, equal states give equal bytes, and reading one runs no code.
"""

import dataclasses
import json
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Class = TypeVar("Class", bound=type)
_CLASSES: dict[str, type] = {}
_FIELDS: dict[type, list[str]] = {}
_PLAIN = {float, int, bool, str, type(None)}
_LENGTH_BYTES = 8


def storable(cls: Class) -> Class:
    """Allow instances of a dataclass in a state. It is stored under its bare name, which must be its own."""
    if (other := _CLASSES.get(cls.__name__, cls)).__module__ != cls.__module__:
        raise TypeError(f"{cls.__module__} and {other.__module__} both store a {cls.__name__}. Rename one.")
    _CLASSES[cls.__name__], _FIELDS[cls] = cls, [field.name for field in dataclasses.fields(cls)]
    return cls


def encode(state: object) -> bytes:
    """In the outline, whatever is not plain is a list of its kind and its content."""
    arrays: list[NDArray[Any]] = []

    def outline(item: Any) -> Any:
        kind = type(item)
        if kind in _PLAIN:
            return item
        if kind is np.ndarray:
            arrays.append(np.ascontiguousarray(item))
            return ["array", item.dtype.str, *item.shape]
        if kind is bytes:
            arrays.append(np.frombuffer(item, np.uint8))
            return ["bytes", len(item)]
        if kind in _FIELDS:
            return [kind.__name__, *[outline(getattr(item, name)) for name in _FIELDS[kind]]]
        if isinstance(item, dict):
            return ["dict", {key: outline(value) for key, value in item.items()}]
        if isinstance(item, list | tuple):
            return ["tuple" if isinstance(item, tuple) else "list", *map(outline, item)]
        return item.item() if isinstance(item, np.generic) else item

    header = json.dumps(outline(state)).encode()
    return b"".join([len(header).to_bytes(_LENGTH_BYTES, "little"), header, *arrays])  # type: ignore[list-item]


def decode(data: bytes) -> Any:
    at = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES], "little")

    def build(item: Any) -> Any:
        nonlocal at
        if type(item) is not list:
            return item
        kind, *content = item
        if kind == "array":
            array = np.ndarray(content[1:], content[0], data, at).copy()
            at += array.nbytes
            return array
        if kind == "bytes":
            at += content[0]
            return data[at - content[0] : at]
        if kind == "dict":
            return {key: build(value) for key, value in content[0].items()}
        parts = list(map(build, content))
        return parts if kind == "list" else tuple(parts) if kind == "tuple" else _CLASSES[kind](*parts)

    return build(json.loads(data[_LENGTH_BYTES:at]))
