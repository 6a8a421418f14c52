import numpy as np
import pytest

from srtc_cli.cli.main import main
from srtc_cli.core.grid.levels import Levels
from srtc_cli.report import samples
from tests.report.browser import CHROMIUM, open_tab
from tests.report.runs import (
    add_objects,
    make_run,
    square,
    write_folder,
    write_history,
    write_table,
)

NAME = '<img src=x onerror=alert(1)> $script & "é" 街 <!--.mp4'
WARNING = "</script><b>The camera</b> moves."


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    root = tmp_path_factory.mktemp("report")
    run = make_run(root / "run", root / NAME, range(3, 15), warnings=[WARNING])
    places = [(at, id, 3 * at, 10 * id) for at in range(4, 13) for id in (1, 2)]
    add_objects(run, places, [(1, 4, 12, 0.4, 1.3, 2, 0.125)])
    truth = write_folder(root / "<i>truth", {index: square(index) for index in range(15)})
    assert main(["evaluate", str(run), "--truth-masks", str(truth)]) == 0
    assert main(["report", str(run)]) == 0
    return (run / "report.html").rename(root / "alone.html")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with open_tab(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture
def tab(browser, report):
    browser.open(report)
    return browser


def canvas(tab, name):
    width, height, data = tab.value(
        f"""(c => [c.width, c.height,
            [...c.getContext('2d').getImageData(0, 0, c.width, c.height).data]])
            (document.getElementById('{name}'))"""
    )
    return np.reshape(data, (height, width, 4))[..., :3]


def text(tab, selector):
    return tab.value(f"document.querySelector('{selector}').innerText")


def test_it_opens_alone_with_no_request_and_no_error(tab, report):
    urls = [sent["request"]["url"] for sent in tab.heard("Network.requestWillBeSent")]
    assert [url for url in urls if not url.startswith("data:")] == [report.as_uri()]
    assert tab.heard("Runtime.exceptionThrown") + tab.heard("Log.entryAdded") == []
    drawn = (
        "[...document.querySelectorAll('#plots img')].filter(i => i.naturalWidth).map(i => i.alt)"
    )
    assert {"Objective", "Relative changes", "Foreground share", "F"} <= set(tab.value(drawn))


def test_each_panel_shows_its_own_picture(tab):
    for name, level in (("input", 60), ("recovered", 120), ("background", 180)):
        assert canvas(tab, name)[~square(3)] == pytest.approx(level, abs=2)


def test_the_slider_steps_through_the_frames(tab):
    tab.value("document.getElementById('slider').focus()")
    for key, code, index in (("ArrowRight", 39, 4), ("End", 35, 14), ("Home", 36, 3)):
        tab.press(key, code)
        assert text(tab, "#position").startswith(f"Frame {index} ")
        assert np.array_equal(canvas(tab, "mask")[..., 0] == 255, square(index))


def test_play_moves_the_slider(tab):
    tab.value("document.getElementById('play').click()")
    assert tab.value(
        """new Promise(done => {
            new MutationObserver(() => done(true))
                .observe(document.getElementById('position'), {childList: true});
            setTimeout(() => done(false), 30000)})"""
    )


def test_the_overlay_tints_exactly_the_foreground_until_it_is_switched_off(tab):
    assert np.array_equal(np.ptp(canvas(tab, "recovered"), axis=2) > 30, square(3))
    tab.value("document.getElementById('overlay').click()")
    assert not np.ptp(canvas(tab, "recovered"), axis=2).any()


def test_names_warnings_scores_and_settings_are_text(tab):
    assert text(tab, "h1") == NAME
    assert tab.value("document.title").startswith(NAME)
    assert text(tab, "#warnings li") == WARNING
    assert "<i>truth" in text(tab, "#scores")
    assert "F\t1.0000" in text(tab, "#scores")
    assert "lam\n0.25" in text(tab, "#settings")


def test_a_frame_is_shown_with_its_own_time(report):
    assert 'data-label="Frame 3 · 3:00.0"' in report.read_text(encoding="utf-8")


@pytest.mark.parametrize("home", ["/home/ann lee/", "C:\\Users\\ann lee\\"])
def test_the_page_names_files_and_no_folder(tmp_path, srtc, home):
    masks = [f"{home}secret{home[-1]}lost.png", "1,2,3,4"]
    settings = {"outputs": ["masks"], "format": "png", "roi": masks, "background": f"{home}b.png"}
    warnings = [f"{home}in.mp4 is short, and {masks[0]} is read by its transparency."]
    run = make_run(tmp_path / "secret", f"{home}in.mp4", settings=settings, warnings=warnings)
    truth = write_folder(tmp_path / "secret2/truth", {index: square(index) for index in range(12)})
    (truth.parent / "temporalROI.txt").write_text("1 9")
    assert srtc("evaluate", run, "--truth-masks", truth).code == srtc("report", run).code == 0
    page = (run / "report.html").read_text(encoding="utf-8")
    assert not any(folder in page for folder in ("ann lee", "secret", tmp_path.name))
    assert "in.mp4 is short, and lost.png is read" in page and "within temporalROI.txt" in page


def test_tracks_lie_on_the_background_where_the_objects_went(tab):
    picture, *tracks = tab.value(
        """[...document.querySelectorAll('#tracks image, #tracks polyline[stroke]')]
            .map(part => part.getBoundingClientRect()).map(r => [r.left, r.top, r.width])"""
    )
    scale = picture[2] / 48
    expected = [(12.5, 10.5, 24), (12.5, 20.5, 24)]
    assert (np.array(tracks) - [*picture[:2], 0]) / scale == pytest.approx(
        np.array(expected), abs=0.3
    )
    assert (
        tab.value("document.querySelector('#tracks title').textContent") == "Object 1, frames 4–12"
    )


def test_the_tracks_are_listed(tab):
    assert "2\t4–12\t0.400\t1.300\t9\t24.0\t30.0\t1" in text(tab, "#track-table")


def test_events_are_drawn_and_listed(tab):
    assert tab.value("document.querySelector('#activity img[alt=Timeline]').naturalWidth")
    assert "1\t4–12\t0.400\t1.300\t2\t12.50%" in text(tab, "#events")


def test_it_fits_a_phone(browser, report):
    browser.open(report, width=390)
    assert browser.value("document.documentElement.scrollWidth") <= 390


def test_an_hour_of_speckle_stays_a_few_megabytes(tmp_path):
    count, rng = 90_000, np.random.default_rng(0)
    run = make_run(tmp_path / "run", "hour.mp4", range(samples.MOST_SAMPLES), frames=count)
    scene = rng.normal(170, 6, (1, 288, 384, 3)).astype(np.uint8).repeat(samples.MOST_SAMPLES, 0)
    missing = rng.random(scene.shape[:3]) < 0.5
    clips = {"frames": scene, "pictures": lambda at: (scene[at], scene[at])}
    common = {"position": 0, "indices": range(len(scene)), "levels": Levels()}
    samples.save_samples(run / "samples", missing=missing, masks=missing, **clips, **common)
    write_history(run, count // 80)
    header = ["frame", "missing_share", "foreground_share"]
    write_table(run / "frames.csv", header, ([at, 0.5, rng.random()] for at in range(count)))
    assert main(["report", str(run)]) == 0
    assert (run / "report.html").stat().st_size < 5e6


@pytest.mark.parametrize("name", ["run.json", "objective.csv", "frames.csv"])
def test_a_damaged_run_is_one_line_and_no_report(tmp_path, capsys, name):
    run = make_run(tmp_path / "run", "clip.mp4")
    (run / name).write_text("a,b\n1,2\n")
    assert main(["report", str(run)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line
    assert not (run / "report.html").exists()
