"""The base of every table in a rig file."""

from pydantic import BaseModel, ConfigDict


class CheckedModel(BaseModel):
    # A stored run is read without checks, so those are built on first use.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
