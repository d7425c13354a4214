"""Events checks what it is given, copies it, and cannot be changed."""

import dataclasses
import datetime
import pickle

import numpy as np
import pytest

from jhpp._data.events import Events
from jhpp._utils.errors import InputError


def test_each_day_is_sorted_with_its_sizes_and_days_keep_their_order():
    events = Events.from_arrays([[1.0, 0.0, 0.5], []], [[3, 1, 2], []], [("z", "B"), ("a", "A")])
    assert [day.tolist() for day in events.times] == [[0.0, 0.5, 1.0], []]
    assert [day.tolist() for day in events.sizes] == [[1, 2, 3], []]
    assert events.groups == (("z", "B"), ("a", "A"))
    assert repr(events) == "<Events: 2 days, 3 events, with sizes, 2 groups>"


def test_sizes_groups_and_dates_are_optional():
    events = Events.from_arrays([[0.5]])
    assert (events.sizes, events.groups, events.dates) == ((None,), ((),), (None,))
    assert not events.has_sizes


@pytest.mark.parametrize(
    "date", ["2024-01-31", np.datetime64("2024-01-31T10"), datetime.datetime(2024, 1, 31, 10)]
)
def test_dates_become_plain_dates(date):
    assert Events.from_arrays([[0.5]], dates=[date]).dates == (datetime.date(2024, 1, 31),)


def test_input_is_copied():
    times = np.array([0.25])
    events = Events.from_arrays([times])
    times[0] = 0.75
    assert events.times[0][0] == 0.25


def test_events_survive_pickling_and_stay_read_only(contents):
    original = Events(times=[[0.5]], sizes=[[2]], left_out={"odd lot": 3}, lot=10)
    for events in (original, pickle.loads(pickle.dumps(original))):
        assert (contents(events), events.lot) == (contents(original), 10)
        with pytest.raises(ValueError, match="read-only"):
            events.sizes[0][0] = 1
        with pytest.raises(dataclasses.FrozenInstanceError):
            events.lot = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": []}, "no days"),
        ({"times": [0.1, 0.2]}, "Day 0.*flat array"),
        ({"times": [[0.1], [1.5]]}, "Day 1.*outside the day"),
        ({"times": [[0.1], [np.nan]]}, "Day 1.*NaN"),
        ({"times": [[0.1], ["noon"]]}, "Day 1.*numbers"),
        ({"sizes": [[1], [0]]}, "Day 1.*below one lot"),
        ({"sizes": [[1], [1.5]]}, "Day 1.*whole number"),
        ({"sizes": [[1], [2**70]]}, "Day 1.*too large"),
        ({"sizes": [[1], [1, 2]]}, "Day 1.*1 time but 2 sizes"),
        ({"sizes": [[1], None]}, "Day 1.*no sizes"),
        ({"sizes": [[1]]}, "2 days but sizes has 1"),
        ({"groups": ["A", ("tech", "B")]}, r"Day 1 \(tech/B\).*each level"),
        ({"groups": ["A", 700]}, "Day 1.*not text"),
        ({"dates": ["2024-01-31", "soon"]}, "Day 1.*not a date"),
    ],
)
def test_bad_arrays_name_the_day_and_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        Events.from_arrays(**{"times": [[0.1], [0.2]], **change})
