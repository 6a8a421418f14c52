"""The order for one clip, and what became of it. Both cross processes, and are cheap to import."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from srtc_cli.settings import Settings
from srtc_cli.source.selection import STDIN, Loss, Rectangle, Selection
from srtc_cli.store.layout import DEFAULT_OUTPUTS
from srtc_cli.store.record import one_or_several, plain

# The format that is left to the kind of input.
AUTO = "auto"


@dataclass(frozen=True, kw_only=True)
class Job:
    """Everything that `srtc separate` was told about one input. Paths are absolute.

    Attributes:
        input: STDIN is standard input.
        pieces: With --join, every piece of the recording. The first is `input`.
        roi: Pictures and rectangles, whose union is the region of interest.
        crf: x264's constant rate factor, if not the default.
        window: Frames solved together. None leaves it to the plan.
        max_memory: Bytes, as the user gave them.
        memory_share: Bytes to plan for otherwise. None takes a safe share of what is free.
        spared: Inputs of the batch that lie in `output`, and must survive this job.
        label: What messages call this job, if not by its input.
        run_id: Lets a second attempt at this job, on another worker, know its own files.
    """

    input: Path
    output: Path
    pieces: tuple[Path, ...] = ()
    settings: Settings = field(default_factory=Settings)
    selection: Selection = field(default_factory=Selection)
    loss: Loss = field(default_factory=Loss)
    background: Path | None = None
    roi: tuple[Path | Rectangle, ...] = ()
    format: str = AUTO
    crf: float | None = None
    outputs: tuple[str, ...] = DEFAULT_OUTPUTS
    window: int | None = None
    max_memory: int | None = None
    memory_share: int | None = None
    strict: bool = False
    force: bool = False
    resume: bool = False
    spared: tuple[Path, ...] = ()
    label: str = ""
    run_id: str = field(default_factory=lambda: os.urandom(8).hex())

    @property
    def needs_pictures(self) -> bool:
        """A simulated loss is scored on the recovered frames, unless only ids are asked for."""
        others = set(self.outputs) - {"mot", "labels"}
        return bool(others if self.loss.ratio else others - {"masks", "observed", "objects"})

    def for_input(self, natural_format: str) -> "Job":
        """With the format that `auto` stands for."""
        return replace(self, format=natural_format) if self.format == AUTO else self

    def options(self) -> dict[str, Any]:
        """The `settings` of run.json: one flat table."""
        own = ("background", "format", "crf", "outputs", "window", "max_memory", "strict")
        groups = vars(self.settings) | vars(self.selection) | vars(self.loss)
        unions = {name: one_or_several(parts) for name, parts in self.unions().items()}
        return dict(plain(groups | unions | {name: getattr(self, name) for name in own}))

    def unions(self) -> dict[str, tuple[str | Path | Rectangle, ...]]:
        """The options that take several files and rectangles."""
        return {"roi": self.roi, "missing_mask": self.loss.missing_mask}

    def sources(self) -> dict[str, Path]:
        """Every file or folder that the job reads, by the name of its option and any number."""
        given = {
            "input": None if self.input == STDIN else self.input,
            **{f"piece {at}": path for at, path in enumerate(self.pieces[1:], 2)},
            "observed_mask": self.loss.observed_mask,
            "background": self.background,
            **{
                f"{name} {at}": part
                for name, parts in self.unions().items()
                for at, part in enumerate(parts)
                if not isinstance(part, Rectangle)
            },
        }
        return {name: Path(path) for name, path in given.items() if path is not None}


def default_options() -> dict[str, Any]:
    return Job(input=Path(), output=Path()).options()


def flag_of(option: str) -> str:
    """What the user calls one of a job's options or sources."""
    return {"input": "the input", "ratio": "--missing"}.get(option, "--" + option.replace("_", "-"))


@dataclass(frozen=True)
class Outcome:
    """A job's end: its record, or one line on why it failed. `skipped` was finished before."""

    job: Job
    status: Literal["done", "skipped", "failed"]
    record: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    traceback: str | None = None

    def summary(self) -> dict[str, Any]:
        """What --json prints."""
        where = {"input": str(self.job.input), "output": str(self.job.output)}
        failure = {"error": self.error} if self.error else {}
        return {"status": self.status, **self.record, **where, **failure}
