from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table of `bench.toml`. Strict, so that a typo or `true` for volts is never guessed at."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, hide_input_in_errors=True
    )
