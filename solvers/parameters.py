"""Kinds of parameter that several solvers take, with their limits."""

from typing import Annotated

from pydantic import Field

Weight = Annotated[float, Field(ge=0, le=1e6)]
Probability = Annotated[float, Field(ge=0, le=1)]
ControlRate = Annotated[float, Field(ge=0, le=1e6, description="The rate of each control path.")]
