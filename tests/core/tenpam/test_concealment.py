import numpy as np

from srtc_cli.core.tenpam.concealment import HORIZON, LEAD, Decoded, repair
from tests.media.videos import psnr, traffic


def test_a_key_frame_shows_a_standing_error_and_it_is_removed():
    truth = np.repeat(traffic(1, 96, 160), 12, 0)
    guessed, copied = truth.copy(), truth.copy()
    guessed[3:10, 32:48, 32:64] //= 2
    kinds = "IPPPPPPPPPIP"
    frames, damaged = zip(*repair(map(Decoded, guessed, copied, kinds), 255), strict=True)
    assert list(np.flatnonzero(damaged)) == list(range(3, 10))
    assert psnr(np.stack(frames), truth) > psnr(guessed, truth) + 15
    np.testing.assert_array_equal(np.stack(frames)[:, :, 96:], truth[:, :, 96:])


def test_few_frames_wait_however_rare_key_frames_are():
    frame, taken = traffic(1, 32, 32)[0], []

    def endless():
        for kind in "I" + "P" * 100 + "B" * 100:
            taken.append(kind)
            yield Decoded(frame, frame // 2, kind)

    waiting = [len(taken) - given for given, _ in enumerate(repair(endless(), 255))]
    assert len(waiting) == 201 and max(waiting) <= HORIZON + LEAD + 2
