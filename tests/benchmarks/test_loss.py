import pytest

from benchmarks import loss
from tests.media.videos import traffic


@pytest.mark.parametrize(("stream", "share"), [("h264", 0.05), ("h264-ts", 0.3)])
def test_the_loss_does_harm_and_the_repair_lessens_it(stream, share):
    before, after = loss.measure(traffic(32), loss.STREAMS[stream], share, seed=0)
    assert before < after < 60
