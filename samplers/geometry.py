"""What the graph says of a posterior's shape, laid out as the table and the memory that phase_space.py reads."""

import numpy as np
from scipy import sparse

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.gradient import Gradient
from crgraph.graph.graph import incidence
from crgraph.samplers import phase_space as at
from crgraph.samplers.curvature import Pattern
from crgraph.samplers.hierarchy import find_hierarchy, scale_values, value_nodes
from crgraph.samplers.modes import as_modes, needs_modes

FEWEST_KEPT, _MOST_KEPT, _ROOM = 16, 256, 500_000  # draws, draws and numbers
_MOST_BENT = 64


class Geometry:
    """Values are numbered in the pattern's order. The memory starts with `reserved` numbers for the step."""

    def __init__(self, blanket: Blanket, gradient: Gradient, reserved: int) -> None:
        graph, nodes, scales = blanket.graph, value_nodes(blanket), scale_values(blanket)
        width, readers = len(nodes), graph.dependents(nodes[:, None]).multiply(graph.stochastic).tocsr()
        readers.eliminate_zeros()
        with np.errstate(all="ignore"):
            found = find_hierarchy(blanket, readers)
        laws = sparse.csr_array((readers + incidence(np.arange(width), nodes, readers.shape)).T)
        self.has_modes = needs_modes(blanket, found)
        if self.has_modes:
            found, laws = as_modes(blanket), sparse.csr_array(np.ones((1, width), bool))
        self.pattern = pattern = Pattern(laws @ found.reach(), np.unique(found.scales))
        order, rank, first_dense = pattern.order, np.argsort(pattern.order), pattern.sparse_count
        self.effects, self.scales, weights = rank[found.effects], scales[order], found.weights[:, order].tocsr()
        self.lower, self.upper = (bounds[order] for bounds in blanket.bounds())
        self.bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        self.bent = np.setdiff1d(np.flatnonzero(self.bounded), self.effects)[-_MOST_BENT:]
        kinds, groups = np.unique([rank[found.scales], found.powers], axis=1, return_inverse=True)
        # The last group is the data's, with a power of 0 until one is learned.
        scale_of, powers = np.c_[kinds, [rank[np.flatnonzero(scales)[-1:]], [0]]] if kinds.size else kinds
        self.scale_of, self.groups = scale_of.astype(int), groups.ravel()
        effects, room = len(self.effects), int(np.clip(_ROOM // width, FEWEST_KEPT, _MOST_KEPT))
        counts = {
            at.WIDTH: width,
            at.SPARSE_COUNT: first_dense,
            at.ENTRY_COUNT: len(pattern.rows),
            at.BOUNDED_COUNT: self.bounded.sum(),
            at.EFFECT_COUNT: effects,
            at.MODE_COUNT: effects * self.has_modes,
            at.GROUP_COUNT: len(powers),
            at.ADJOINT_COUNT: gradient.size,
            at.BENT_COUNT: len(self.bent),
            at.ROOM: room,
        }
        whole = {
            at.ORDER: order,
            at.PLACES: gradient.places[order],
            at.ROWS: pattern.rows,
            at.COLUMNS: pattern.columns,
            at.BOUNDED: np.flatnonzero(self.bounded),
            at.EFFECTS: self.effects,
            at.GROUPS: self.groups,
            at.SCALE_OF: self.scale_of,
            at.PARENT_STARTS: weights.indptr,
            at.PARENTS: weights.indices,
            at.BENT: self.bent,
        }
        real = {
            at.LOWER: self.lower,
            at.UPPER: self.upper,
            at.POWERS: powers,
            at.MULTIPLES: found.multiples,
            at.OFFSETS: found.offsets,
            at.WEIGHTS: weights.data,
            at.ENTRIES: np.zeros(len(pattern.rows)),
            at.SCALES: np.full(first_dense, 0.1),
            at.DENSE: 0.1 * np.eye(width - first_dense, width, first_dense).ravel(),
            at.CURVATURES: np.full(width, 1e4),
            at.DRAWS: np.zeros(room * width),
            at.ADJOINTS: np.zeros(gradient.size),
            at.POINTS: np.zeros(9 * width),
            **dict.fromkeys((at.FROM_MODES, at.TO_MODES, at.BY_MODES), np.eye(counts[at.MODE_COUNT]).ravel()),
            **dict.fromkeys((at.INFORMATION, at.PULLS, at.SPREADS, at.MODES), np.zeros(effects)),
            **dict.fromkeys((at.BENDS, at.KNEES, at.SLOPES, at.RATES), np.zeros(len(self.bent))),
            **dict.fromkeys((at.PRECISIONS, at.RISES, at.SUMS), np.zeros(len(powers))),
            **dict.fromkeys((at.FREE, at.VALUES, at.SPARE, at.HELD), np.zeros(width)),
        }
        headings = np.zeros(at.HEADINGS, np.int64)
        headings[list(counts)], headings[at.MOVE_TO :] = list(counts.values()), at.addresses()
        for rows, start in ((whole, at.HEADINGS), (real, reserved)):
            headings[list(rows)] = start + np.cumsum([0, *map(len, rows.values())])[:-1]
        self.table = np.concatenate([headings, *whole.values()]).astype(np.int64)
        self.memory = np.concatenate([np.zeros(reserved), *real.values()])
        self._lengths = {heading: len(values) for heading, values in real.items()}

    def rows(self, memory: np.ndarray) -> dict[np.integer, np.ndarray]:
        """Views of one chain's memory, by their headings."""
        return {heading: memory[self.table[heading] :][:length] for heading, length in self._lengths.items()}
