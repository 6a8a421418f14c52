from benchmarks import tracking

LEFT, RIGHT = (0, 0, 10, 10), (30, 0, 10, 10)


def test_a_swap_halfway_is_two_switches_and_half_the_idf1():
    truth = [{0: LEFT, 1: RIGHT}] * 4 + [{}]
    found = [{1: LEFT, 2: RIGHT}] * 2 + [{2: LEFT, 1: RIGHT}] * 2 + [{}]
    scores = tracking.score(truth, found)
    assert (scores["num_switches"], scores["idf1"]) == (2, 0.5)


def test_a_box_must_share_half_of_the_union():
    scores = tracking.score([{0: LEFT}] * 2, [{1: (3, 0, 10, 10)}, {1: (4, 0, 10, 10)}])
    assert (scores["num_misses"], scores["num_false_positives"]) == (1, 1)


def test_the_sample_clips_objects_keep_their_ids(capsys):
    tracking.main(["--missing", "0.5"])
    true, found = (row.split("|")[3:5] for row in capsys.readouterr().out.splitlines()[-2:])
    assert int(true[0]) == int(found[0]) == 0
    assert float(true[1]) > 0.99
    # The two walkers' soft shadows are marked, and widen their boxes past the overlap that counts.
    assert float(found[1]) > 0.6
