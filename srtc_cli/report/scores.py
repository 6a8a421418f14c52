"""Scores as rows of text, for the terminal and for the report."""

from collections.abc import Iterator

from srtc_cli.scoring.measures import Scores

OUTPUTS = {"masks": "Masks", "background": "Background", "video": "Recovered", "tracks": "Tracks"}
TITLES = {
    "precision": "Precision",
    "recall": "Recall",
    "f": "F",
    "psnr": "PSNR, dB",
    "ssim": "SSIM",
    "idf1": "IDF1",
    "mota": "MOTA",
    "switches": "Switches",
    "misses": "Missed boxes",
    "false_boxes": "False boxes",
    "ids": "Ids",
    "true_ids": "True ids",
}


def summary_table(scores: Scores) -> list[list[str]]:
    """A header, then a row for each output and measure."""
    rows = [["Output", "Measure", "Pooled", "Mean by frame", "Frames"]]
    for output, section in scores.items():
        for name, pooled in section["pooled"].items():
            figures = [figure(name, pooled), figure(name, section.get("mean", {}).get(name))]
            rows.append([OUTPUTS[output], TITLES[name], *figures, str(section["frames"])])
    return rows


def frame_table(scores: Scores) -> list[list[str]]:
    """A header, then a row for each scored frame."""
    columns = {
        f"{OUTPUTS[output]} {TITLES[name]}": {
            frame: figure(name, value)
            for frame, value in zip(
                section["by_frame"]["frame"], section["by_frame"][name], strict=True
            )
        }
        for output, section in scores.items()
        for name in section.get("mean", ())
    }
    frames = sorted({frame for column in columns.values() for frame in column})
    rows = [[str(at), *(column.get(at, "-") for column in columns.values())] for at in frames]
    return [["Frame", *columns], *rows]


def sources(scores: Scores) -> Iterator[str]:
    """What each output was compared with, so that a wrong pairing shows."""
    for output, section in scores.items():
        line = f"{OUTPUTS[output]} against {section['truth']}"
        if "first_truth" in section:
            line += f", from frame {section['first_frame']} with its {section['first_truth']}"
        if section.get("regions"):
            line += f", within {' and '.join(section['regions'])}"
        yield line


def aligned(rows: list[list[str]], labels: int) -> str:
    """Columns of text: the first `labels` flush left, and the figures flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{'<' if at < labels else '>'}{width}" for at, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, row, forms)) for row in rows)


def figure(name: str, value: float | None) -> str:
    if isinstance(value, int):
        return str(value)
    return (
        "-"
        if value is None
        else format(value, ".2f" if name.endswith(("psnr", "seconds")) else ".4f")
    )
