"""Periods with a meaning, and the cuts that go with them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.arrays import LARGEST, Array
from ...base.errors import ConvergenceError, InputError
from ...decomposition.decomposition import Decomposition
from ...linalg.arguments import check_problem
from ...linalg.option_scope import OptionScope
from ...mesh.tags import TagNames
from ...parallel.collective import joined, reduced
from ...parallel.garbage import free_dropped
from ...parallel.matrices import matvec, own_rows
from ...parallel.runtime import MPI, PETSc
from ...spaces.boundary_components import Patches, locate
from ...spaces.forms import Forms
from .integer_basis import IntegerBasis, is_whole
from .space import DENSE_LIMIT, HarmonicSpace

Label = dict[str, Any]
"""The `kind` of a period, and the `tags` and `place` of what it belongs to."""


def described(label: Label) -> str:
    """A label in words, such as "electrode left+top at (0, 0.5)"."""
    tags = f" {'+'.join(label['tags'])}" if label["tags"] else ""
    return label["kind"] + tags + ("" if label["place"] is None else f" at {point_text(label['place'])}")


def point_text(point: list[float]) -> str:
    return f"({', '.join(f'{x:.7g}' for x in point)})"


class Periods:
    """A whole basis of the cohomology that follows electrodes, terminals and tunnels. All methods are collective.

    Only telling several tunnels apart takes solves, one for each harmonic form. If it must be `cheap` and there are
    many, the cycles stay those of the trees.

    Attributes:
        combinations: row j has the coefficients of class j in `split.trees.cocycles[k]`.
        labels, grounds: the `periods` and `grounds` of `PeriodBasis`.
    """

    def __init__(
        self, split: Decomposition, k: int, *, ground: TagNames | None = None, cheap: bool = False, prefix: str = ""
    ) -> None:
        check_problem(split, k, "period_basis")
        self.comm, self._trees, self._complex, self._k = split.comm, split.trees, split.complex, k
        scaling = self._complex.scaling(k)
        self._scaling = np.ones(self._complex.owned(k)) if scaling is None else scaling
        self._cocycles = own_rows(self._trees.cocycles[k])
        self._cocycles.data *= np.repeat(self._scaling, np.diff(self._cocycles.indptr))
        self._lattice = lattice = IntegerBasis(split.betti[k])
        self._make_whole()
        self._named: dict[int, Label] = {}
        self.grounds: list[Label] = []
        self._name(ground)
        rest, places = np.flatnonzero(lattice.free), None
        has_loops = isinstance(self._complex, Forms) and 0 < k < self._complex.dim and len(rest) > 1
        if has_loops and not (cheap and split.betti[k] > DENSE_LIMIT):
            rest, places = self._shorten(rest, prefix)
        order = np.array([*self._named, *rest], dtype=int)
        self.combinations, self._cycles = lattice.forms[order], lattice.cycles[order]
        self._cuts = self._entries(self.combinations).rint().tocsc()
        self._cuts.eliminate_zeros()
        kind = "cycle" if 0 < k < self._complex.dim else "part"
        others = [{"kind": kind, "tags": [], "place": place} for place in places or self._on_cuts()]
        self.labels: list[Label] = [*self._named.values(), *others]

    def of(self, u: PETSc.Vec) -> Array:
        """The periods of a closed form, on every rank."""
        return self._cycles @ self._tree_periods(u)

    def cuts(self) -> list[PETSc.Vec]:
        """For each class, a new closed form with whole entries."""
        complex, k = self._complex, self._k
        cuts = [complex.vector(k) for _ in self.labels]
        for j, cut in enumerate(cuts):
            cut.array[:] = self._cuts[:, j].toarray().ravel() / self._scaling
            if k < complex.dim:
                scaling, jumps = complex.scaling(k + 1), matvec(complex.d[k], cut).array
                if self.comm.allreduce(int((np.abs(jumps * (1 if scaling is None else scaling)) > 0.5).any())):
                    raise ConvergenceError(f"Cut {j + 1} of degree {k} is not closed. Try other trees.")
                free_dropped(self.comm)
        return cuts

    def _tree_periods(self, u: PETSc.Vec) -> Array:
        return joined(self.comm, matvec(self._trees.periods[self._k], u).array)

    def _entries(self, combinations: Array) -> sp.csr_matrix:
        return self._cocycles @ sp.csr_matrix(combinations.T)

    def _make_whole(self) -> None:
        """A pivot other than ±1 leaves fractions in the cocycles. Keep the combinations in which they add up."""
        while True:
            entries = self._entries(self._lattice.forms).tocoo()
            rows = entries.row[~is_whole(entries.data)]
            keys = self._complex.keys(self._k)[rows]
            first = min(self.comm.allgather(int(keys.min()) if len(keys) else LARGEST))
            if first == LARGEST:
                return
            row = np.asarray(self._cocycles[rows[keys == first][:1]].sum(axis=0), dtype=float).ravel()
            if not self._lattice.restrict(reduced(self.comm, row)):
                raise ConvergenceError(f"These trees give no whole cuts of degree {self._k}. Try other trees.")

    def _name(self, ground: TagNames | None) -> None:
        forms, k, lattice = self._complex, self._k, self._lattice
        if not isinstance(forms, Forms):
            if ground is not None:
                raise InputError("A ground needs the tags of a mesh, and this complex has none.")
            return
        grounded, found = forms.mesh.facets_in(() if ground is None else ground), False
        if k == 1 and lattice.free.any():
            electrodes = Patches(forms, essential=True)

            def fix_electrode(patch: int) -> int | None:
                local = np.zeros(forms.element.size(1))
                local[forms.element.whitney_unknowns(1)] = forms.mesh.incidence[0] @ (
                    1.0 * (electrodes.joints == patch)
                )
                free_dropped(self.comm)
                return lattice.fix_form(self._tree_periods(forms.layouts[1].vector(local)))

            found |= self._take("electrode", electrodes, electrodes.is_plain, fix_electrode, grounded)
        if k == forms.dim - 1 and lattice.free.any():
            terminals = Patches(forms, essential=False)
            inward = -(forms.mesh.incidence[-1].T @ np.ones(len(forms.mesh.cell_ids)))[terminals.facets]
            where = (terminals.members, forms.element.whitney_unknowns(k)[terminals.facets])
            sums = sp.csr_matrix((inward, where), shape=(terminals.count, forms.element.size(k)))
            cycles = reduced(self.comm, (sums[:, forms.layouts[k].owned] @ self._cocycles).toarray())
            # In 2D, the flux through an arc between two electrodes is their difference in potential.
            usable = terminals.is_plain & (np.abs(cycles @ lattice.forms[~lattice.free].T) < 0.5).all(axis=1)
            found |= self._take("terminal", terminals, usable, lambda j: lattice.fix_cycle(cycles[j]), grounded)
        if ground is not None and not found:
            raise InputError(
                f"The ground {ground!r} is not on an electrode or terminal of the harmonic {k}-forms. Electrodes are "
                f"essential facets, in degree 1. Terminals are the rest of the boundary, in degree {forms.dim - 1}."
            )

    def _take(
        self, kind: str, patches: Patches, usable: Array, fix: Callable[[int], int | None], ground: Array
    ) -> bool:
        """Give each patch a class. The last in each part of the mesh depends on the others, and so is the ground.

        Returns whether one of the masked facets lies on a ground.
        """
        assert isinstance(self._complex, Forms)
        tags, wanted = self._complex.mesh.facet_tags, patches.meeting(ground)
        listed = sorted(np.flatnonzero(usable).tolist(), key=lambda patch: patches.tags[patch] or [len(tags)])
        widths = np.round(patches.sizes / (patches.sizes.max(initial=0) or 1), 6)
        slots = {patch: fix(patch) for patch in sorted(listed, key=lambda patch: (wanted[patch], widths[patch]))}
        if all(slot is None for slot in slots.values()):
            return False
        for patch in listed:
            names, slot = [str(tags[index]) for index in patches.tags[patch]], slots[patch]
            label = {"kind": kind, "tags": names, "place": patches.places[patch].tolist()}
            if slot is None:
                self.grounds.append(label)
            else:
                self._named[slot] = label
        return any(wanted[patch] and slots[patch] is None for patch in listed)

    def _shorten(self, slots: Array, prefix: str) -> tuple[Array, list[list[float] | None]]:
        """Let each cycle go around one tunnel. Returns the slots, ordered by where their forms are strongest, and that.

        Lengths are those of the harmonic forms without a coefficient, so that the basis depends on the shape alone.
        """
        forms, trees, k = self._complex, self._trees, self._k
        assert isinstance(forms, Forms)
        if k in forms.coefficients:
            trees = trees.for_complex(forms.with_coefficients({}))
        space = HarmonicSpace(trees, k, OptionScope(prefix, takes_bare=True))
        orthonormal, factor = space.orthonormal()
        self._lattice.shorten(np.linalg.inv(factor).T)
        peaks = []
        for row in self._lattice.forms[slots] @ factor:
            strengths = np.linalg.norm(forms.cell_averages(k, space.form(row @ orthonormal)), axis=1)
            peaks.append(np.flatnonzero(strengths >= 0.999 * self.comm.allreduce(strengths.max(initial=0), MPI.MAX)))
            free_dropped(self.comm)
        sets = np.repeat(np.arange(len(slots)), [len(cells) for cells in peaks])
        places = locate(forms, forms.dim, np.concatenate(peaks), sets, len(slots))[0]
        order = np.lexsort(np.round((places - places[0]) / (np.ptp(places, axis=0).max() or 1), 6).T[::-1])
        return slots[order], places[order].tolist()

    def _on_cuts(self) -> list[list[float] | None]:
        """A place on the cut of each class that is no electrode or terminal."""
        forms, k, cuts = self._complex, self._k, self._cuts[:, len(self._named) :].tocoo()
        if not isinstance(forms, Forms):
            return [None] * cuts.shape[1]
        entities = np.searchsorted(forms.element.whitney_unknowns(k), forms.layouts[k].owned[cuts.row], "right") - 1
        return locate(forms, k, entities, cuts.col, cuts.shape[1])[0].tolist()
