"""The `[models.*]` tables of the plant file."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pipelines.config.durations import Duration, DurationOrZero, format_duration
from pipelines.config.table import Names, NotNegative, Number, Positive, Table, Texts

DAY = timedelta(days=1)
PERIODS_IN_HORIZON = 7


class ParameterSettings(Table):
    initial: Number | None = None
    initial_std: Positive | None = None
    min: Number | None = None
    max: Number | None = None
    limit: Number | None = None
    limit_side: Literal["upper", "lower"] | None = None
    unit: str | None = None
    drift: NotNegative | None = None

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        low = -float("inf") if self.min is None else self.min
        high = float("inf") if self.max is None else self.max
        if low > high:
            raise ValueError(f"min ({low:g}) is above max ({high:g}). Swap them")
        for key, value in (("initial", self.initial), ("limit", self.limit)):
            if value is not None and not low <= value <= high:
                raise ValueError(f"{key} ({value:g}) lies outside min and max. Change one of them")
        return self


class ModelSettings(Table):
    equation: Annotated[Texts, Field(min_length=1)]
    period: Duration
    parameters: Annotated[dict[str, ParameterSettings], Field(min_length=1)]
    when: str | None = None
    methods: Names | None = None
    horizon: Duration = DAY
    lookahead: DurationOrZero = 30 * DAY
    publish_every: Duration | None = None
    noise: Positive | None = None
    process_noise: NotNegative | None = None
    robust: bool = True
    constraints: Texts = Field(default_factory=list)
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _durations_fit_period(self) -> Self:
        period = format_duration(self.period)
        if "horizon" not in self.model_fields_set:
            self.horizon = max(DAY, PERIODS_IN_HORIZON * self.period)
        if self.horizon < self.period:
            raise ValueError(f'horizon is shorter than period. Make it "{period}" or longer')
        if self.publish_every and self.publish_every % self.period:
            raise ValueError(f'publish_every must be a multiple of period ("{period}")')
        return self
