"""The summary table."""

import numpy as np

from jhpp import describe
from jhpp._data.events import Events


def test_each_stock_has_a_row_and_reasons_follow_by_count():
    events = Events(
        times=[np.zeros(1000), [0.5], np.zeros(3000)],
        sizes=[np.full(1000, 2), [1], np.ones(3000)],
        groups=[("tech", "A"), ("banks", "B"), ("tech", "A")],
        left_out={"auction": 2, "odd lot": 1200},
    )
    assert describe(events).splitlines() == [
        "Stock    Days  Trades   Trades / day    Min    Max  Single lot",
        "tech/A      2   4,000  2,000 ± 1,414  1,000  3,000      75.00%",
        "banks/B     1       1              1      1      1     100.00%",
        "",
        "Rows left out: 1,202",
        "  odd lot  1,200",
        "  auction      2",
    ]


def test_no_sizes_or_no_trades_leave_the_single_lot_share_blank():
    for events, count in [
        (Events.from_arrays([[0.5]]), "1"),
        (Events.from_arrays([[]], [[]]), "0"),
    ]:
        assert describe(events).splitlines()[1].split() == ["all", "1", *[count] * 4, "-"]
