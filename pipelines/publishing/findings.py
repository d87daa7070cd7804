"""Findings into the table `findings`."""

from collections.abc import Sequence

import numpy as np

from driftline.estimators.contracts.findings import Finding
from driftline.pipelines.publishing.rows import Frames, Rows, Texts


def finding_frames(unit: str, model: str, stage: str, findings: Sequence[Finding], last: float) -> Frames:
    """Rows for a whole-record part of this `stage`. A finding that reaches the time `last` is ongoing."""
    if not findings:
        return {}
    spans = np.round(np.array([(each.start, each.end) for each in findings]).T * 1e6).astype(np.int64)
    rows: Rows = {
        "unit": unit,
        "model": model,
        "parameter": Texts.of(each.parameter for each in findings),
        "kind": Texts.of(each.kind for each in findings),
        "severity": Texts.of(each.severity for each in findings),
        "subject": Texts.of(each.subject for each in findings),
        "ts_from": spans[0].astype("datetime64[us]"),
        "ts_to": spans[1].astype("datetime64[us]"),
        "message": Texts.of(each.message for each in findings),
        "ongoing": np.array([each.end >= last for each in findings]),
        "stage": stage,
    }
    return {"findings": [rows]}
