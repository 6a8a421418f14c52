"""The display on a terminal: a Rich bar for each running clip, with the plain lines above them."""

from rich.console import Console
from rich.progress import BarColumn, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.progress import Progress as RichProgress
from rich.table import Column
from rich.text import Text

from srtc_cli.cli.display import Display, clock, frames_text
from srtc_cli.jobs.job import Job, Outcome
from srtc_cli.messages import printable
from srtc_cli.progress import Progress

# Characters for a clip's name, and for its ETA and activity. A fixed width keeps the bar steady.
_NAME_WIDTH, _STATUS_WIDTH = 18, 24


class Bars(Display):
    """Shows bars while `live` is entered. No text is ever read as Rich markup."""

    def __init__(self, clips: int, *, batch: bool, debug: bool) -> None:
        super().__init__(batch=batch, quiet=False, debug=debug)
        name = Column(max_width=_NAME_WIDTH, no_wrap=True, overflow="ellipsis")
        status = Column(width=_STATUS_WIDTH, no_wrap=True, overflow="ellipsis")
        self.live = RichProgress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False, table_column=name),
            BarColumn(bar_width=None),
            TextColumn("{task.fields[count]}", markup=False),
            TimeElapsedColumn(),
            TextColumn("{task.fields[status]}", markup=False, style="cyan", table_column=status),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
        )
        self._bars: dict[str, TaskID] = {}
        self._clips, self._ended = clips, 0
        self._all = self.live.add_task(
            "All clips", total=clips, visible=batch, count=f"0 of {clips} clips", status=""
        )

    def say(self, line: str, colour: str | None = None) -> None:
        self.live.console.print(Text(printable(line), style=colour or ""), soft_wrap=True)

    def finish(self, outcome: Outcome) -> None:
        if (bar := self._bars.pop(outcome.job.run_id, None)) is not None:
            self.live.remove_task(bar)
        self._ended += 1
        self.live.update(self._all, advance=1, count=f"{self._ended} of {self._clips} clips")
        super().finish(outcome)

    def _advance(self, job: Job, progress: Progress, time_left: float | None) -> None:
        eta = "" if time_left is None else f"ETA {clock(time_left)} "
        count, status = frames_text(progress), eta + progress.activity
        if job.run_id not in self._bars:
            name = printable(job.label or job.input.name)
            self._bars[job.run_id] = self.live.add_task(
                name, total=None, count=count, status=status
            )
        bar = self._bars[job.run_id]
        self.live.update(
            bar, completed=progress.done, total=progress.total, count=count, status=status
        )
