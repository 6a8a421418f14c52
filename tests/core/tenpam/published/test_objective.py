import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.tenpam.published.objective import accept, assess
from srtc_cli.core.tenpam.published.tv import Variation
from tests.core.problems import objective, random_model

shapes = st.tuples(
    st.sampled_from([1, 3]), st.integers(1, 4), st.integers(1, 5), st.integers(1, 40)
)


@given(shapes, st.booleans(), st.sampled_from([0.3, 1.0]))
def test_a_step_is_assessed_as_it_then_turns_out(shape, periodic, time_weight):
    model = random_model(shape, Variation(periodic, time_weight))
    new = random_model(shape, seed=1).foreground
    old_x, old_s = model.recovered.copy(), model.foreground.copy()
    outcome = assess(model, new)
    accept(model, new)

    completed = (new + model.background + model.rho * old_x) / (1 + model.rho)
    np.testing.assert_allclose(
        model.recovered, np.where(model.missing, completed, old_x), atol=1e-4
    )
    assert np.array_equal(model.recovered[:, ~model.missing], old_x[:, ~model.missing])
    assert np.array_equal(model.foreground, new)
    expected = objective(model.recovered, model.background, new, model.lam, model.variation)
    assert outcome.objective == pytest.approx(expected, rel=1e-4, abs=1e-4)
    for found, before, after in [
        (outcome.recovered.relative, old_x, model.recovered),
        (outcome.foreground.relative, old_s, new),
    ]:
        change = np.linalg.norm(after - before) / max(1, np.linalg.norm(before))
        assert found == pytest.approx(change, rel=1e-4)
