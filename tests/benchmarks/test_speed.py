import pytest

from benchmarks.speed import scripts
from benchmarks.speed.__main__ import main
from benchmarks.speed.cost import PROGRAMS, cost_of
from benchmarks.speed.features import FEATURES
from benchmarks.speed.inputs import Inputs


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return Inputs(tmp_path_factory.mktemp("speed") / "inputs", 12, 64, 48)


def test_a_row_has_both_sides_on_both_inputs(capsys):
    main(["--only", "degrade", "--frames", "10", "--size", "64", "48"])
    header, _, row = (
        line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()
    )
    assert len(row) == len(header) and row[0] == "degrade"
    assert all(float(row[at].split()[0]) > 0 for at in (1, 2, 3, 4, 6, 7, 8))


@pytest.mark.parametrize("name", FEATURES)
def test_every_command_is_understood_and_every_script_runs(name, inputs, srtc, tmp_path):
    for command in filter(None, FEATURES[name][::2]):
        program, *words = inputs.filled(command.partition(" < ")[0], tmp_path)
        assert program in PROGRAMS
        if program == "script":
            getattr(scripts, words[0])(*words[1:])
        elif program == "srtc":  # An unknown flag is refused before --help is obeyed.
            assert srtc(*words, "--help").code == 0


def test_a_command_that_fails_is_not_timed(inputs):
    with pytest.raises(SystemExit, match="failed"):
        cost_of("ffmpeg -i {out}/absent.mp4", inputs)
