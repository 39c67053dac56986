"""What every detection method is, is given and gives back."""

from __future__ import annotations

import hashlib
import json
import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from pydantic import field_validator

from soglia.arrays import Array, Floats, Ints, Json
from soglia.errors import Notice
from soglia.methods.field import Field
from soglia.nulls.source import BATCH, NullSource
from soglia.options import Options, refusal
from soglia.space.lattice import Lattice
from soglia.study import InputKind, Study

#: Part of every calibration's key. Raise it whenever the same settings would give other rows.
ALGORITHM_VERSION = 1

Tail = Literal["positive", "negative", "both"]
Controls = Literal["fwer", "fdr", "fpr", "none"]
Calibrations = Mapping[str, Floats]
"""The rows of each finished calibration, by key."""
Measure = Callable[[int, Field], Floats]
"""From a null field, and its number, to its row of a calibration."""

SIGNS: dict[Tail, tuple[int, ...]] = {"positive": (1,), "negative": (-1,), "both": (1, -1)}


@dataclass(frozen=True, kw_only=True)
class Rows:
    """Work that comes in independent rows of numbers, so that it can be chunked and cached."""

    key: str
    rows: int
    seconds_per_row: float
    private: bool
    about: Json
    batch: int = BATCH
    """Chunks should start at multiples of this. Other cuts are correct, but waste work."""


@dataclass(frozen=True, kw_only=True)
class Need(Rows):
    """A calibration that a method requires: one row of numbers from each of some null fields."""

    stream: int
    start: Callable[[], Measure]
    """Sets up the working memory. Called only where rows are really computed."""


@dataclass(frozen=True)
class Context:
    """A study, and the settings that all of a job's methods share."""

    study: Study
    alpha: float
    tail: Tail
    connectivity: int
    seed: int = 0

    @property
    def lattice(self) -> Lattice:
        return self.study.region.lattice

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs by which z is multiplied before looking for high values."""
        return SIGNS[self.tail]

    @property
    def null(self) -> NullSource:
        assert self.study.null is not None, "a method with `calibrated = False` has no null fields"
        return self.study.null

    def need(
        self,
        method: Json,
        start: Callable[[], Measure],
        *,
        seconds: float,
        scales: list[Json] | None = None,
        rows: int | None = None,
        stream: int = 0,
    ) -> Need:
        """Describe a calibration.

        `method` must hold everything besides the null fields, tail and connectivity that the rows
        depend on. `scales` names the columns if they are maxima, from which thresholds follow.
        """
        rows = self.null.count if rows is None else rows
        identity = {"method": method, "tail": self.tail, "connectivity": self.connectivity}
        hashed = [ALGORITHM_VERSION, self.study.null_key, identity, rows, stream]
        return Need(
            key=hashlib.sha256(json.dumps(hashed, sort_keys=True).encode()).hexdigest(),
            rows=rows,
            stream=stream,
            seconds_per_row=self.null.seconds_per_field + seconds,
            private=self.null.private,
            about={
                **identity,
                "scales": scales,
                "voxels": self.lattice.size,
                "null": {**self.null.describe(), "fields": rows + (self.null.exhaustive > stream)},
            },
            start=start,
        )


@dataclass
class Detection:
    """One method's answer. Arrays are fields unless said otherwise."""

    signs: Ints
    """+1, -1 or 0, as int8."""
    score: Floats
    """The method's own score, negated where it speaks for the negative tail."""
    logp: Floats | None = None
    """-log10 of the corrected p."""
    thresholds: list[Json] = field(default_factory=list)
    """For each scale, its settings and the `threshold` that its score must exceed."""
    calibrations: list[str] = field(default_factory=list)
    """Keys of the calibrations used, the main one last."""
    details: Json = field(default_factory=dict)
    """Further entries for the method's summary."""
    notices: list[Notice] = field(default_factory=list)
    maps: dict[str, Array] = field(default_factory=dict)
    """Further fields, written as `{label}/{name}.nii.gz`."""
    maxima: Floats | None = None
    """(B + 1, N) maxima of the null fields and, last, of the observed one."""
    familywise: tuple[Floats, Floats] | None = None
    """For a joint correction: the p of each row of `maxima`, and each sign's p field."""


class Method(Options):
    """A method's parameters, and what it does with them. Its docstring describes it to users."""

    name: str
    label: str | None = None
    """Names this method's results, when one method is listed twice. Defaults to its name."""

    title: ClassVar[str]
    controls: ClassVar[Controls]
    citation: ClassVar[str]
    """Author and year of the paper that defines it."""
    inputs: ClassVar[tuple[InputKind, ...]] = ("map", "subjects", "bold")
    calibrated: ClassVar[bool] = True
    """Whether it needs null fields."""
    uses_series: ClassVar[bool] = False
    """Whether it reads `series` and `regressor` from the study's arrays."""

    @field_validator("label")
    @classmethod
    def _usable_as_folder(cls, label: str | None) -> str | None:
        if label is not None and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", label):
            raise refusal(
                "a label names a folder, so use up to 64 letters, digits, '_' and '-', "
                "starting with a letter or digit."
            )
        return label

    @property
    def key(self) -> str:
        """The name of its results."""
        return self.label or self.name

    def parameters(self) -> Json:
        return self.model_dump(mode="json", exclude={"label"})

    def sizes(self) -> dict[str, float]:
        """How much it asks for, under the names of `soglia.limits.Limits`."""
        return {}

    def needs(self, context: Context, have: Calibrations) -> list[Need]:
        """The calibrations that it can name so far. It is asked again once they are in `have`."""
        return []

    @abstractmethod
    def detect(self, context: Context, have: Calibrations) -> Detection:
        """Detect in the observed field."""
