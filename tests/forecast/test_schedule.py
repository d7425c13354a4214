import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jhpp._forecast.prediction.schedule import slices


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.integers(0, 3000),
    st.sampled_from([1, 100]),
    st.lists(st.tuples(st.floats(1e-6, 1), st.floats(0, 900) | st.just(np.inf)), min_size=1),
)
def test_an_order_is_filled_within_its_room_whenever_it_can_be(quantity, lot, bins):
    weights, room = np.array(bins).T
    shares, (lots, odd) = slices(quantity, lot, weights, room), divmod(quantity, lot)
    whole = np.floor(np.minimum(room, 1e6) / lot + 1e-9)
    spare = np.minimum(room, 1e6) - whole * lot
    assert (shares is not None) == (
        whole.sum() > lots or (whole.sum() == lots and (not odd or spare.max() >= odd))
    )
    if shares is not None:
        assert shares.sum() == quantity
        assert ((shares >= 0) & (shares <= room + 1e-6)).all()
        assert np.count_nonzero(shares % lot) == (odd > 0)


def test_what_a_full_bin_cannot_take_goes_to_the_others_in_proportion():
    shares = slices(1000, 100, np.array([0.6, 0.3, 0.1]), np.array([200, 900, 900]))
    assert shares.tolist() == [200, 600, 200]
