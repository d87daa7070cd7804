"""Which names a model's text holds. The parser knows too, but is slow to import and stops at a fault."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

_DURATION = re.compile(r"""'[^']*'|"[^"]*\"""")
_VALUE = re.compile(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()")
_STATE = re.compile(r"d\s*\(\s*(\w+)\s*\)\s*/\s*dt\b")
_WORDS = {"and", "or", "not"}


def plain(name: str) -> str:
    """One spelling for the ways in which editors encode é and µ."""
    return unicodedata.normalize("NFKC", name)


def names_in(texts: object) -> set[str]:
    """The names of values, not of functions or states, in one expression or a list."""
    items = texts if isinstance(texts, list) else [texts]
    text = plain(" ; ".join(_DURATION.sub("0", item) for item in items if isinstance(item, str)))
    return set(_VALUE.findall(_STATE.sub("0", text))) - _WORDS - set(_STATE.findall(text))


def names_used(model: Mapping[str, Any]) -> set[str]:
    """The names that a model's table uses, directly or through its helpers."""
    helpers = {plain(name): text for name, text in model.get("let", {}).items()}
    used: set[str] = set()
    found = set().union(*(names_in(model.get(key)) for key in ("equation", "when", "clock", "constraints")))
    while found:
        used |= found
        found = names_in([helpers.get(name) for name in found]) - used
    return used


def has_states(equations: Iterable[str]) -> bool:
    return any(map(_STATE.search, equations))
