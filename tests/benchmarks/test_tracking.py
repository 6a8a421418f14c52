import json

from benchmarks import tracking
from tests.core.objects.paths import paint, walk
from tests.media.clips import save_video
from tests.media.videos import H264
from tests.report.runs import write_table


def cells(capsys):
    return [row.split("|")[1:-1] for row in capsys.readouterr().out.splitlines()[2:]]


def test_the_sample_clips_objects_keep_their_ids(capsys):
    tracking.score_sample([0.5])
    true, found = cells(capsys)
    assert int(true[1]) == int(found[1]) == 4
    assert int(true[2]) == int(found[2]) == 0
    assert float(true[3]) > 0.99
    assert float(found[3]) > 0.9


def test_both_methods_follow_a_plain_clip_and_miss_what_only_the_truth_has(tmp_path, capsys):
    (tmp_path / "gate").mkdir()
    (tmp_path / "cases.json").write_text(json.dumps({"gate": {"radius": 3}}))
    save_video(tmp_path / "gate/clip.mp4", paint([walk((10, 30), (3, 0), 36)])[..., None], *H264)
    truth = [(at, id, 10 + 3 * at, 30 * id) for at in range(36) for id in (1, 2)]
    write_table(tmp_path / "gate/truth.csv", tracking.CENTRE, truth)
    tracking.score_cases(tmp_path, [0.5])
    assert [float(cell) for cell in cells(capsys)[0][2:]] == [0.667, 0.667, 0.5, 0.5, 1, 1, 2]
