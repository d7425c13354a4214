import numpy as np
import pytest

import jhpp
from jhpp._data.tree import Tree

MARKET = [("tech", "A"), ("food", "C"), ("tech", "A"), ("tech", "B"), ("food", "B")]


def test_a_prior_is_used_as_given():
    prior = jhpp.Prior(alpha=[2, 0.5], beta=np.array([1, 3]), r=(1, [2, 4]), gamma_root=np.int64(3))
    assert (prior.alpha, prior.beta, prior.r, prior.gamma_root) == (
        (2, 0.5),
        (1, 3),
        (1, (2, 4)),
        3,
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("alpha", (0, 1)),
        ("alpha", 2.0),
        ("beta", (1, -1)),
        ("r", (1, float("nan"))),
        ("tau", (1, (2, 0))),
        ("tau", (1, 2, 3)),
        ("gamma_root", 0),
        ("gamma_root", True),
        ("gamma_day", float("inf")),
        ("gamma_day", "big"),
        ("gamma_group", (1, (1, 1))),
        ("total", None),
        ("total", (1, 0)),
    ],
)
def test_an_impossible_prior_is_named(name, value):
    with pytest.raises(jhpp.InputError, match=f"Prior {name}"):
        jhpp.Prior(**{name: value})


def test_shared_leading_names_make_no_level():
    assert Tree.of([("tech", "A")] * 3).widths == Tree.of([()] * 3).widths == [1, 3]
    assert Tree.of([("tech", "A"), ("tech", "B")]).widths == [1, 2, 2]
    assert Tree.of([("tech", "A")]).widths == [1, 1]
    assert Tree.of(MARKET).widths == [1, 2, 4, 5]


def test_groups_are_found_by_path_or_by_name():
    tree = Tree.of(MARKET)
    assert tree.days_under(tree.node(None)) == [0, 1, 2, 3, 4]
    assert tree.days_under(tree.node("tech")) == [0, 2, 3]
    assert tree.days_under(tree.node("A")) == tree.days_under(tree.node(["tech", "A"])) == [0, 2]
    assert tree.days_under(tree.node(("food", "B"))) == [4]
    one = Tree.of([("tech", "A")] * 2)
    assert one.node("A") == one.node("tech") == one.node(("tech", "A")) == 0


@pytest.mark.parametrize(("group", "message"), [("B", "ambiguous"), ("Z", "not in this fit")])
def test_a_wrong_group_lists_the_right_ones(group, message):
    with pytest.raises(jhpp.InputError, match=f"{message}.*'tech', 'B'"):
        Tree.of(MARKET).node(group)
