"""A partition's drift as a small SVG, for Dagster's metadata.

One is drawn for every partition of every run, so it is put together as text, in about a millisecond.
The plots to study are in the report.
"""

import base64
from html import escape

import numpy as np
import polars as pl

_WIDTH, _PANEL, _LEFT, _TITLE, _FOOT = 560, 96, 72, 20, 18
_POINTS = 62
_BAND = 1.96


def drift_sketch(estimates: pl.DataFrame, timezone: str) -> str:
    """Markdown for an image of one method's estimates: a panel for each parameter, with its 95 % band."""
    series = estimates.partition_by("parameter", as_dict=True, maintain_order=True)
    height = len(series) * _PANEL + _FOOT
    panels = [_panel(str(name), rows, row * _PANEL) for row, ((name,), rows) in enumerate(series.items())]
    times = estimates["ts"].gather([0, -1]).dt.convert_time_zone(timezone).dt.strftime("%Y-%m-%d %H:%M")
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        'font-family="sans-serif" font-size="11" fill="#333">'
        f'<rect width="100%" height="100%" fill="white"/>{"".join(panels)}'
        f'<text x="{_LEFT}" y="{height - 5}">{times[0]}</text>'
        f'<text x="{_WIDTH - 8}" y="{height - 5}" text-anchor="end">{times[1]}</text></svg>'
    )
    return f"![drift](data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()})"


def _panel(name: str, rows: pl.DataFrame, top: int) -> str:
    title = f'<text x="{_LEFT}" y="{top + 14}" font-weight="bold">{escape(name)}</text>'
    chosen = np.unique(np.linspace(0, len(rows) - 1, _POINTS).astype(int))
    value, error = (rows[column].to_numpy()[chosen] for column in ("value", "std_error"))
    known = np.isfinite(value)
    if not known.any():
        return title
    x = (_LEFT + chosen / max(len(rows) - 1, 1) * (_WIDTH - _LEFT - 8))[known]
    value, band = value[known], _BAND * np.nan_to_num(error[known])
    # The first estimates' bands may be vast, and would flatten all the rest.
    margin = 1.5 * float(np.median(band)) or 0.01 * float(np.abs(value).max()) or 1.0
    low, high = value.min() - margin, value.max() + margin

    def points(across: np.ndarray, values: np.ndarray) -> str:
        down = top + _TITLE + np.clip((high - values) / (high - low), 0, 1) * (_PANEL - _TITLE - 2)
        return " ".join(f"{a:.0f},{b:.1f}" for a, b in zip(across.tolist(), down.tolist(), strict=True))

    outline = f"{points(x, value + band)} {points(x[::-1], (value - band)[::-1])}"
    return (
        f'{title}<polygon points="{outline}" fill="#cfe0f5"/>'
        f'<polyline points="{points(x, value)}" fill="none" stroke="#1f5fae" stroke-width="1.5"/>'
        f'<text x="{_LEFT - 6}" y="{top + _TITLE + 8}" text-anchor="end">{high:.5g}</text>'
        f'<text x="{_LEFT - 6}" y="{top + _PANEL - 2}" text-anchor="end">{low:.5g}</text>'
    )
