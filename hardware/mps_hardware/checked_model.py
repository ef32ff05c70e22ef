"""The base of every table in a rig file."""

from pydantic import BaseModel, ConfigDict


class CheckedModel(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
