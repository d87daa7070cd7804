"""The mathematics of Driftline: arrays in, arrays out.

The names exported here are public. The sub-packages are not, and may change in any release.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimators.tracking import Result, track, track_equation

__all__ = ["Result", "track", "track_equation"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that reading a plant file does not wait for the compiler.
    if name in __all__:
        from estimators import tracking

        return getattr(tracking, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
