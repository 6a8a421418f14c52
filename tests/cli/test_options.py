import math
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.cli import options
from srtc_cli.messages import size_text
from srtc_cli.store.layout import OUTPUTS

NUMERIC = [
    options.parse_number,
    options.parse_positive,
    partial(options.parse_count, least=0),
    options.parse_ratio,
    options.parse_size,
    options.parse_start,
    options.parse_rate,
    options.parse_threshold,
]


@given(st.floats(0, 1, exclude_max=True).map(abs), st.integers(0, 99))
def test_ratios_as_fractions_and_percentages(ratio, percent):
    assert options.parse_ratio(repr(ratio)) == ratio
    assert options.parse_ratio(f"{percent}%") == percent / 100


@given(st.tuples(*[st.integers(1, 10**6)] * 3), st.sampled_from([",", ", "]))
def test_ranks(rank, comma):
    assert options.parse_rank(comma.join(map(str, rank))) == rank


@given(st.integers(1, 10**4), st.integers(0, 3), st.sampled_from(["", "B", "b", "iB"]))
def test_sizes(count, power, ending):
    assert options.parse_size(f"{count}{'KMGT'[power]}{ending}") == count * 1024 ** (power + 1)


@given(st.integers(1, 2**44))
def test_a_printed_size_is_enough_when_given_back(count):
    assert count <= options.parse_size(size_text(count)) <= 1.1 * count + 2**20


@given(st.integers(0, 99), st.integers(0, 59), st.integers(0, 59))
def test_times_are_floats_and_indices_are_ints(hours, minutes, seconds):
    total = 3600 * hours + 60 * minutes + seconds
    texts = [f"{hours}:{minutes:02d}:{seconds:02d}", f"{total // 60}:{seconds:02d}", f"{total}s"]
    assert [repr(options.parse_start(text)) for text in texts] == [repr(float(total))] * 3
    assert repr(options.parse_start(str(total))) == str(total)


@given(st.lists(st.sampled_from(OUTPUTS), min_size=1))
def test_outputs_come_once_each_in_a_fixed_order(names):
    assert options.parse_outputs(", ".join(names)) == tuple(sorted(set(names), key=OUTPUTS.index))


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (options.parse_size, "1.5G", 3 * 2**29),
        (options.parse_start, "1:30.5", 90.5),
        (options.parse_start, "2m", 120.0),
        (options.parse_start, "500ms", 0.5),
        (options.parse_rate, "30000/1001", 30000 / 1001),
        (options.parse_number, "-9999", -9999),
        (options.parse_threshold, "auto", None),
    ],
)
def test_other_spellings(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "texts"),
    [
        *((parse, ["", "nan", "inf", "-inf", "1e999", "1e999s", "1_0", "٣"]) for parse in NUMERIC),
        (options.parse_ratio, ["1", "50", "100%", "-0.1", "0,5", "nan%"]),
        (options.parse_rank, ["1,2", "1,2,3,4", "0,1,1", "1.5,2,3", "-1,2,3"]),
        (options.parse_size, ["0", "0.1", "-4G", "4X", "G", "1e308T"]),
        (options.parse_start, ["-1", "1.5", "1:60", "1:75:00", "1:2:3:4", ":30"]),
        (options.parse_rate, ["0", "25/0", "-25"]),
        (options.parse_threshold, ["0", "-3", "automatic"]),
        (options.parse_outputs, ["", "mask", "masks,"]),
    ],
)
def test_refusals(parse, texts):
    for text in texts:
        with pytest.raises(ValueError):
            parse(text)


@given(st.sampled_from(NUMERIC), st.text("0123456789.:e-+%/sGnaif ", max_size=8))
def test_any_text_is_refused_or_finite(parse, text):
    try:
        value = parse(text)
    except ValueError as wanted:
        assert str(wanted).startswith("a")
    else:
        assert math.isfinite(value)
