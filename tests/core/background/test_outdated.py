import numpy as np

from srtc_cli.core.background.lowrank import first_background
from srtc_cli.core.background.outdated import inspections
from srtc_cli.core.grid.cells import grown
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.tuning import Tuning
from tests.core.scenes import boxes, film, scenery

SCENE = scenery(low=150, high=190)


def outdated(plate, scene, objects, marked):
    clip = film(scene, objects, 30).astype(np.float32)[:, None]
    cells = Cells(clip, np.ones(objects.shape, np.float32))
    background = first_background(cells, np.float32(plate)[None], Tuning())
    return inspections(cells, background, np.broadcast_to(marked, objects.shape))[0].outdated


def test_a_ghost_is_found_though_one_mask_joins_it_to_its_object():
    ghost, car = boxes([10], side=6)[0], boxes([19] * 10, top=12, side=16)
    found = outdated(
        np.where(ghost, 30, SCENE), SCENE, car, ghost | car[0] | boxes([14], side=6)[0]
    )
    np.testing.assert_array_equal(found, ghost)


def test_a_feature_deep_behind_a_camouflaged_object_is_no_ghost():
    coat, handle = boxes([16] * 10, top=10, side=24), boxes([25], top=19, side=6)[0]
    scene = np.where(handle, 200, np.where(grown(coat[0], 4), 32, SCENE))
    assert not outdated(scene, scene, coat, coat[0]).any()
