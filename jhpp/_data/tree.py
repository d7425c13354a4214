"""The models' hierarchy is a tree with a root, any number of levels of groups, and the days."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jhpp._utils.errors import InputError


@dataclass(frozen=True)
class Tree:
    """A tree links each day to its group, and each group to its parent.

    In `parents`, nodes are numbered within their level. Elsewhere, a node's index counts over all
    the nodes: the root, then the groups level by level, and then the days.

    Attributes:
        parents: For each level below the root, each node's parent in the level above.
        paths: The full names of the root and of each group, in the order of their nodes.
    """

    parents: tuple[Int[np.ndarray, " _nodes"], ...]
    paths: tuple[tuple[str, ...], ...]

    @classmethod
    def of(cls, groups: Sequence[tuple[str, ...]], hierarchical: bool = True) -> Tree:
        """Build the tree from each day's group. Leading names that all days share add no level."""
        if not hierarchical:
            if len(groups) != 1:
                raise InputError(
                    f"hierarchical=False is the plain Dirichlet process of one day, but there are "
                    f"{len(groups)} days. Give one day at a time, or leave hierarchical on."
                )
            return cls((), (groups[0],))
        shared = max(n for n in range(len(groups[0]) + 1) if len({g[:n] for g in groups}) == 1)
        above, parents, paths = {groups[0][:shared]: 0}, [], [groups[0][:shared]]
        for depth in range(shared + 1, len(groups[0]) + 1):
            level = list(dict.fromkeys(group[:depth] for group in groups))
            parents.append([above[path[:-1]] for path in level])
            above = {path: index for index, path in enumerate(level)}
            paths += level
        parents.append([above[group] for group in groups])
        return cls(tuple(np.array(level, np.int32) for level in parents), tuple(paths))

    @property
    def widths(self) -> list[int]:
        """Return the number of nodes in each level, from the root down."""
        return [1, *map(len, self.parents)]

    @property
    def first_day(self) -> int:
        """Return the index of the first day's node."""
        return sum(self.widths[:-1])

    @cached_property
    def nodes(self) -> dict[tuple[str, ...], int]:
        """Map each group's path to its node. Any path that all days share maps to the root."""
        above_root = {self.paths[0][:depth]: 0 for depth in range(len(self.paths[0]))}
        return above_root | {path: node for node, path in enumerate(self.paths)}

    @cached_property
    def _by_last_name(self) -> dict[tuple[str, ...], list[tuple[str, ...]]]:
        found = defaultdict(list)
        for path in self.paths:
            found[path[-1:]].append(path)
        return dict(found)

    def node(self, group: Any, untraded: Sequence[tuple[str, ...]] = ()) -> int:
        """Return the node of a group, which is given by its full path or by the end of its path.

        A stock with no days is expected to follow the nearest group above it, and gets that group's
        node. Such a stock must be among `untraded`, or be named in full under a known group.
        """
        names = tuple(group) if isinstance(group, tuple | list) else (group,)
        if group is None:
            return 0
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"The group {group!r} is not text. Give a name or a tuple of names.")
        if names in self.nodes:
            return self.nodes[names]
        found = [x for x in self._by_last_name.get(names[-1:], ()) if x[-len(names) :] == names]
        found = found or [path for path in untraded if path[-len(names) :] == names]
        if len(found) == 1:
            return self.nearest(found[0])
        stocks = [path for path in self.paths if len(path) == len(self.paths[-1]) > 0]
        elsewhere = [path for path in stocks if path[-1] == names[-1]]
        is_new = len(names) == len(self.paths[-1]) > 1 and names[:-1] in self.nodes
        if is_new and not (found or elsewhere):
            return self.nearest(names)
        known = [path for path in found or elsewhere or self.paths if path]
        problem = "is ambiguous" if found else "is not in this fit"
        listed = ", ".join(map(repr, known[:10])) + (", ..." if len(known) > 10 else "")
        fix = f"Give one of {listed}." if known else "The days have no groups, so leave it out."
        if stocks and not (found or elsewhere):
            new = (*stocks[0][:-1], names[-1])
            how = f"name its sector too, as in {new!r}" if len(new) > 1 else "leave group out"
            fix += f" For a stock with no history, {how}."
        raise InputError(f"The group {group!r} {problem}. {fix}")

    def nearest(self, path: tuple[str, ...]) -> int:
        """Return the node of this path, or else of its nearest ancestor in the tree."""
        return next(
            self.nodes[path[:n]] for n in range(len(path), -1, -1) if path[:n] in self.nodes
        )

    @property
    def parent_nodes(self) -> Int[np.ndarray, " nodes"]:
        """Return the index of each node's parent, for every node but the root."""
        firsts = np.cumsum([0, *self.widths[:-1]])
        levels = (first + level for first, level in zip(firsts, self.parents, strict=False))
        return np.concatenate([np.empty(0, int), *levels])

    def sums(self, by_day: np.ndarray) -> Float[np.ndarray, " nodes"]:
        """Return, for every node, the sum of these values over the days at or below it."""
        levels = [np.asarray(by_day, float)]
        for parent, width in zip(self.parents[::-1], self.widths[-2::-1], strict=True):
            levels.insert(0, np.bincount(parent, levels[0], width))
        return np.concatenate(levels)

    def days_under(self, node: int) -> list[int]:
        """Return the indices of the days below the root or a group."""
        ancestors, first = np.arange(self.widths[-1]), self.first_day
        for parent, width in zip(self.parents[::-1], self.widths[-2::-1], strict=True):
            if node >= first:
                break
            ancestors, first = parent[ancestors], first - width
        return np.flatnonzero(first + ancestors == node).tolist()


def names_in(group: Any) -> tuple[str, ...]:
    """Return a user's group, which may be a name, several names or None, as a tuple of names."""
    return (group,) if isinstance(group, str) else tuple(group or ())


def is_own_path(group: Any, path: tuple[str, ...]) -> bool:
    """Return whether `path` is the group itself, and not the parent of a stock with no history."""
    return set(names_in(group)) <= set(path)


def days_by_group(groups: Sequence[tuple[str, ...]]) -> dict[tuple[str, ...], list[int]]:
    """Return the indices of each group's days, given each day's group."""
    days = defaultdict(list)
    for day, group in enumerate(groups):
        days[group].append(day)
    return dict(days)


def stock_names(groups: Sequence[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
    """Return each stock's own name, or its whole path where two stocks share a name."""
    paths = list(dict.fromkeys(groups))
    uses = Counter(path[-1:] for path in paths)
    return {x: x[-1] if x and uses[x[-1:]] == 1 else "/".join(x) or "all" for x in paths}
