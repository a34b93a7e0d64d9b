"""One branch and bound on a relaxation. It is a series of SCIP's trees, since a new value cut needs a new tree."""

import math

from bilevel.algorithms.bounding.relaxed import Relaxed
from bilevel.scip.tree import Tree

FIRST_NODES, MOST_NODES = 8, 512  # between two looks at SCIP's points
SMALL = 1000  # terms; a larger program gets fewer nodes
ROOT_NODES = 25  # what a new tree counts for
NEAR_GAP, MAGNIFICATION = 1e-2, 64.0  # a tree that ends so near a proof is tried again with its rows magnified


class Trees:
    def __init__(self, relaxed: Relaxed, plain: bool = False) -> None:
        self.relaxed, self.plain, self.best = relaxed, plain, relaxed.best
        self.nodes = self.count = 0
        self.bound = -math.inf
        """What the latest tree has shown."""
        self.why_no_bound = ""
        self._tree: Tree | None = None
        self._first_cutoff = self._least_cutoff = math.inf  # during that tree
        # In a semi-infinite or a minimax problem a value cut bounds the leader directly, so that cuts can do the work
        # of branching. It takes about one for each of the leader's variables before the bound first moves.
        workspace, self._root_bound = relaxed.workspace, -math.inf
        leaders, structure = len(workspace.form.leader.index), workspace.structure
        is_curved = not all(each.is_convex or each.is_integer for each in structure.followers)
        cuts_bound = is_curved and not plain and (len(structure.linking) < leaders or structure.is_zero_sum)
        self._root_rounds = self._patience = (leaders + 3) * bool(cuts_bound and relaxed.separator)

    @property
    def has_ended(self) -> bool:
        """A tree that ended without a bound is worth another try once there is a better point."""
        if not (self._tree and self._tree.is_finished) or self._has_pruned_too_much:
            return False
        return self._tree.bound > -math.inf or self.plain or self.best.cutoff >= self._first_cutoff

    @property
    def _has_pruned_too_much(self) -> bool:
        """A point that the tree has relied on was withdrawn, so the optimum may lie in a pruned branch."""
        return self.best.cutoff > self._least_cutoff + self.best.allowed_gap / 2

    @property
    def work_ahead(self) -> float:
        """About what the next call of `grow` costs, if it has to begin a tree."""
        return 0.0 if self._tree and not self._tree.is_finished else self.relaxed.root_work

    def grow(self, deadline: float, most_nodes: float = math.inf, below: float = math.inf) -> None:
        """Look at a few more nodes for points that beat both the best one and `below`, and offer them."""
        relaxed, cutoff = self.relaxed, min(below, self.best.cutoff)
        if self._tree is None or self._tree.is_finished or self._has_pruned_too_much:
            self._tree, self._first_cutoff = Tree(relaxed.program, relaxed.weight, cutoff, plain=self.plain), cutoff
            self.count, self._least_cutoff = self.count + 1, math.inf
        tree, before = self._tree, self._tree.nodes
        is_root_round = not before and self._root_rounds > 0
        dearness = max(1.0, tree.size / SMALL)
        nodes = max(min(before, most_nodes, MOST_NODES / dearness), FIRST_NODES / dearness, 1)
        tree.grow(1 if is_root_round else int(nodes), cutoff, deadline)
        tree.trouble = relaxed.trouble or relaxed.doubt(tree) or tree.trouble
        relaxed.has_met_trouble |= bool(tree.trouble)
        self.nodes += tree.nodes - before
        self.bound, self.why_no_bound = tree.bound, _why_no_bound(tree)
        if relaxed.take_points(tree, cutoff) or (is_root_round and self._cuts_the_root(tree)) or self._magnifies(tree):
            self._tree = None
        self._least_cutoff = min(self._least_cutoff, self.best.cutoff)

    def _cuts_the_root(self, tree: Tree) -> bool:
        """Cut off the root's relaxed point, while that raises the bound (Blankenship and Falk 1976)."""
        has_risen, self._root_bound = tree.bound > self._root_bound + self.best.allowed_gap / 10, tree.bound
        self._root_rounds = self._patience if has_risen else self._root_rounds - 1
        return (values := tree.relaxed_point()) is not None and self.relaxed.cut_off(values)

    def _magnifies(self, tree: Tree) -> bool:
        """Magnify the rows once if the tree ends just short of a proof, as its last point may live on tolerance."""
        best, program = self.best, self.relaxed.program
        is_near = tree.is_finished and best.allowed_gap < best.cost - tree.bound < NEAR_GAP * best.magnitude
        if not is_near or self.plain or self.relaxed.is_linear or program.magnification != 1:
            return False
        program.magnification = MAGNIFICATION
        return True


def _why_no_bound(tree: Tree) -> str:
    if tree.trouble:
        return f"{tree.trouble}; rescaling the model, or tighter bounds, may give one"
    if tree.is_finished:
        return "the relaxation is unbounded; bounds on the variables would give one"
    return "SCIP had found none when it was stopped; bounds on the variables may give one"
