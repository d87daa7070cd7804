"""Carried state as bytes: a JSON outline followed by the arrays.

Unlike a pickle, equal states give equal bytes, and reading one runs no code.
"""

import dataclasses
import json
from typing import Any, TypeVar

import numpy as np

Class = TypeVar("Class", bound=type)
_CLASSES: dict[str, type] = {}
_LENGTH_BYTES = 8


def storable(cls: Class) -> Class:
    """Allow instances of a dataclass in a state."""
    _CLASSES[cls.__name__] = cls
    return cls


def encode(state: object) -> bytes:
    chunks: list[bytes] = []

    def outline(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            chunks.append(item.tobytes())
            return {"array": [len(chunks) - 1, item.dtype.str, item.shape]}
        if dataclasses.is_dataclass(item):
            fields = [outline(getattr(item, field.name)) for field in dataclasses.fields(item)]
            return {"object": [type(item).__name__, fields]}
        if isinstance(item, dict):
            return {"dict": {key: outline(value) for key, value in item.items()}}
        if isinstance(item, list | tuple):
            return {"tuple" if isinstance(item, tuple) else "list": [outline(value) for value in item]}
        return item.item() if isinstance(item, np.generic) else item

    header = json.dumps([outline(state), [len(chunk) for chunk in chunks]]).encode()
    return b"".join([len(header).to_bytes(_LENGTH_BYTES, "little"), header, *chunks])


def decode(data: bytes) -> Any:
    start = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES], "little")
    outline, lengths = json.loads(data[_LENGTH_BYTES:start])
    edges = np.cumsum([start, *lengths])

    def build(item: Any) -> Any:
        if not isinstance(item, dict):
            return item
        ((kind, body),) = item.items()
        if kind == "array":
            index, dtype, shape = body
            return (
                np.frombuffer(memoryview(data)[edges[index] : edges[index + 1]], dtype).reshape(shape).copy()
            )
        if kind == "object":
            return _CLASSES[body[0]](*map(build, body[1]))
        if kind == "dict":
            return {key: build(value) for key, value in body.items()}
        return tuple(map(build, body)) if kind == "tuple" else list(map(build, body))

    return build(outline)
