"""One model's forecast at the end of every day, of which only those with new inputs are made."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xxhash

from driftline.estimators.contracts.state import decode, encode
from driftline.estimators.forecasting.diary import Dossier
from driftline.estimators.forecasting.forecaster import Forecaster
from driftline.estimators.forecasting.question import Forecast, Question
from driftline.estimators.forecasting.silence import silent_tags
from driftline.pipelines.cache.store import Damaged, Objects, code_version, load, remove_others, save
from driftline.pipelines.forecasting import frames
from driftline.pipelines.forecasting.jobs import Batch, Done, Job, Kept
from driftline.pipelines.forecasting.sisters import Loan, Sisters, read_loans
from driftline.pipelines.publishing import rows
from driftline.pipelines.publishing.days import Days
from driftline.pipelines.publishing.findings import finding_frames


def forecast_batch(batch: Batch) -> Done:
    """One unit's failure does not stop the others."""
    done, loans = Done(), read_loans(tuple(batch.lenders))
    for job in batch.jobs:
        try:
            done.days += _forecast(job, loans)
        except (ArithmeticError, ValueError, LookupError, Damaged) as error:
            done.errors[job.unit] = f"no forecast for the model {job.model}: {type(error).__name__}: {error}"
    return done


def _forecast(job: Job, loans: Mapping[str, Sequence[Loan]]) -> int:
    dossier: Dossier = decode(Objects(job.dossier.parent).get(job.dossier.name))
    diary, objects = dossier.diary, Objects(job.folder)
    old_keys, old_history = _kept(job)
    ends = Days.of(diary.end, dossier.timezone).ends.tolist()
    tables: dict[str, list[rows.Rows]] = {frames.NOW: [], frames.HISTORY: [], frames.FAN: [], frames.ENDS: []}
    keys: dict[str, list[int]] = {}
    made = 0
    for name, question in dossier.questions.items():
        labels = {"unit": job.unit, "model": job.model, "parameter": name}
        forecaster, sisters = Forecaster(diary, question), Sisters(job.unit, loans.get(name, ()))
        if not question.has_limit:
            tables[frames.NOW].append(labels | frames.forecast_rows([forecaster.at(ends[-1])]))
            continue
        keys[name], new, old = [], list[Forecast](), old_keys.get(name, [])
        for day, (row, key) in enumerate(zip(ends, _keys(dossier, question, ends, sisters), strict=True)):
            keys[name].append(key)
            # The last is always made, for its fan.
            if new or row == ends[-1] or day >= len(old) or old[day] != key:
                new.append(forecaster.at(row, sisters.pasts()))
        made += len(new)
        history = labels | frames.forecast_rows(new)
        if reused := len(ends) - len(new):
            history = frames.joined(rows.cut(old_history[name], slice(reused)), history)
        tables[frames.HISTORY].append(history)
        tables[frames.NOW].append(rows.cut(history, slice(-1, None)))
        if fan := forecaster.fan(new[-1], sisters.pasts()):
            tables[frames.FAN].append(labels | frames.fan_rows(*fan))
        direction = forecaster.limit(len(forecaster.wear), sisters.pasts())[1]
        failures = [each for each in question.failures if each <= diary.end[-1] + question.far]
        tables[frames.ENDS].append(labels | frames.end_rows(forecaster.career.ends(direction), failures))

    findings = list(silent_tags(diary, next(iter(dossier.questions.values())), dossier.tags, job.newest))
    published = {
        **{table: filled for table, each in tables.items() if (filled := list(filter(rows.length, each)))},
        **finding_frames(job.unit, job.model, "forecast", findings, float(diary.end[-1])),
    }
    kept = Kept(job.inputs, objects.put(rows.encode(published)), objects.put(encode(keys)))
    save(job.folder / "kept", kept)
    remove_others(job.folder, {"kept", kept.rows, kept.keys})
    return made


def _kept(job: Job) -> tuple[dict[str, list[int]], dict[str, rows.Rows]]:
    """The last run's keys and history, by parameter."""
    kept, objects = load(job.folder / "kept", Kept), Objects(job.folder)
    try:
        if kept is None:
            return {}, {}
        history = rows.decode(objects.get(kept.rows)).get(frames.HISTORY, ())
        return decode(objects.get(kept.keys)), {str(each["parameter"]): each for each in history}
    except Damaged:
        return {}, {}


def _keys(dossier: Dossier, question: Question, ends: Sequence[int], sisters: Sisters) -> Iterator[int]:
    """For each day, a fingerprint of all that can be known by its end. Advances `sisters` to that day."""
    diary = dossier.diary
    table = np.column_stack(
        [column.reshape(len(diary), -1) for column in vars(diary).values() if column.size]
    )
    chain = xxhash.xxh3_64(f"{code_version()} {replace(question, maintenance=(), failures=())}".encode())
    listed = sorted([(time, 0) for time in question.maintenance] + [(time, 1) for time in question.failures])[
        ::-1
    ]
    first = 0
    for row in ends:
        chain.update(table[first : row + 1].tobytes())
        first, news = row + 1, sisters.advance(float(diary.end[row]))
        while listed and listed[-1][0] < diary.end[row] + question.period:
            news.append(repr(listed.pop()))
        chain.update("".join(news).encode())
        yield chain.intdigest()
