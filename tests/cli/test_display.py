import io
from pathlib import Path

import pytest

from srtc_cli.cli import display
from srtc_cli.cli.bars import Bars
from srtc_cli.jobs.job import Job
from srtc_cli.progress import Note, Progress

JOB = Job(input=Path("/[red]a[b].mp4"), output=Path("/run"))


def test_the_time_left_ignores_frames_of_an_earlier_attempt():
    pace = display.Pace()
    assert pace.time_left(Progress(900, None, ""), now=0) is None
    assert pace.time_left(Progress(900, 1000, ""), now=5) is None
    assert pace.time_left(Progress(920, 1000, ""), now=15) == pytest.approx(40)


def test_a_long_run_leaves_a_short_log(monkeypatch, capsys):
    plain = display.Display(batch=False, quiet=False, debug=False)
    for second in range(3600):
        monkeypatch.setattr(display, "monotonic", lambda second=second: second)
        plain.watch(JOB, Progress(second, 3600, "solving"))
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "10 of 3600 frames, about 0:59:50 left."
    assert len(lines) < 15


def test_bars_show_an_eta_and_never_read_markup(monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    bars = Bars(2, batch=True, debug=False)
    screen = bars.live.console.file = io.StringIO()
    for second in (0, 30):
        monkeypatch.setattr(display, "monotonic", lambda second=second: second)
        bars.watch(JOB, Progress(second, 120, "solving"))
    bars.watch(JOB, Note("[/bold] :smile:", warning=True))
    bars.live.console.print(bars.live.get_renderable())
    for words in ("[/bold] :smile:", " [red]a[b].mp4 ", "30 of 120 frames", "ETA 0:01:30"):
        assert words in screen.getvalue()
