"""The accelerations that minimise MuJoCo's convex cost, by Newton's method.

Each round solves with every law as it is near a guess, and ends a lane's work if the laws hold
there. The first rounds take whole steps, which mostly ends soon but may go round in a circle. The
later ones search along each step for the least cost, so that it falls in every round.
"""

import functools
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from mtrl_envs.bodies.constraints.rows import Rows
from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.matrices import Factors
from mtrl_envs.bodies.mechanism import Mechanism
from mtrl_envs.bodies.spatial import Array, array, either, joined, packed, unpacked, zeros
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number, at_least, logical_not, where
from mtrl_envs.compiler.memory import Cell, Table

WHOLE_STEPS, MOST_ROUNDS, _MOST_TRIALS = 6, 60, 30
_CLOSE_ENOUGH = 1e-3
"""A line search ends when it would change the step by less than this share."""
_FLOAT32, _SPEED = 1e-7, 1e-3
"""What rounding does to a number, and the most that it should do to the speeds in a time step."""
_ROUNDING = 1e-5
"""After many rounds, a step that is a smaller share of the accelerations is only rounding."""
_USUAL_SHARE = 0.25
"""Of the most that rounding could do to a foot."""
_INERTIA = 21
"""Its numbers, when it is packed."""


class Solver:
    def __init__(
        self, tape: Flow, kinematics: Kinematics, mass: Array, rows: Sequence[Rows]
    ) -> None:
        self._tape, self._kinematics, self._mass, self._rows = tape, kinematics, mass, rows

    def accelerations(self, forces: Array) -> tuple[Array, Number]:
        """With whether they have not converged."""
        tape, size = self._tape, len(forces)
        if not self._rows:
            return Factors(self._mass).solve(forces), False
        reached, unbalanced = Table.of(tape, zeros(size)), Table.of(tape, forces)
        found, unsettled, has_moved = Table(tape, size), Cell(tape, 1.0), Cell(tape, 0.0)
        with tape.loop(MOST_ROUNDS) as loop:
            lanes, start, force = unsettled.get() > 0.0, reached.get(), unbalanced.get()
            step, (loss,) = np.split(self._newton_step(force, lanes), [size])
            found.set(start + step, only=lanes)
            error = loss * (_FLOAT32 * self._kinematics.mechanism.timestep / _SPEED)
            wrong, blurred = self._is_wrong(step, lanes), step @ step * (error * error) > 1.0
            loop.again, searches = lanes & (wrong | blurred), has_moved.get() > 0.0
            unsettled.set(where(loop.again, 1.0, 0.0))
            # Once a lane has moved, its steps are from there, and also mend what was rounded.
            moves = loop.again & (searches | logical_not(wrong) | (loop.index > WHOLE_STEPS - 2))
            with tape.skipped_unless(moves, rare=True):
                for rows, own in self._parts_of(step):
                    rows.aim(own)
                pushed = self._mass @ step
                share = self._line_search(-force @ step, pushed @ step, moves & searches)
                reached.set(start + step * share, only=moves)
                unbalanced.set(force - pushed * share, only=moves)
                for rows in self._rows:
                    rows.advance(share, moves)
                has_moved.set(1.0, only=moves)
                stalls = step @ step < start @ start * _ROUNDING**2
                unsettled.set(0.0, only=stalls & (loop.index > MOST_ROUNDS / 2))
        return found.get(), unsettled.get() > 0.0

    def _newton_step(self, forces: Array, lanes: Number) -> Array:
        """And its loss. Contacts between branches fill the matrix, so only their lanes pay."""
        hessian, forces, mutual = self._mass.copy(), forces.copy(), None
        for rows in (each for each in self._rows if each.link is None):
            if rows.couples is None:
                self._add(rows, hessian, forces)
            else:
                mutual = rows
        solve = functools.partial(self._solve, self._add_links(hessian, forces))
        if mutual is None or mutual.size == 1:
            return solve(hessian, forces, mutual)

        def with_mutual() -> Array:
            self._add(mutual, whole := hessian.copy(), total := forces.copy())
            return either(coupled, solve(whole, total), apart)

        coupled, sparse = mutual.count > 0.0, functools.partial(solve, hessian, forces)
        apart = array(
            self._tape.if_any(lanes & logical_not(coupled), sparse, zeros(len(forces) + 1))
        )
        return array(self._tape.if_any(lanes & coupled, with_mutual, apart))

    def _solve(
        self, loss: Number, hessian: Array, forces: Array, later: Rows | None = None
    ) -> Array:
        """After the step, the factor by which stiff rows enlarge its rounding errors."""
        lightness = array([1 / dof.weight for dof in self._kinematics.mechanism.dofs])
        loss = functools.reduce(at_least, hessian.diagonal() * lightness, loss)
        step = (factors := Factors(hessian)).solve(forces)
        if later:
            corrected = functools.partial(self._corrected, step, factors, later)
            step = self._tape.if_any(later.count > 0.0, corrected, step)
        return joined(step, [loss])

    def _corrected(self, step: Array, factors: Factors, rows: Rows) -> Array:
        """For single rows in turn, by Sherman and Morrison's formula, which fills no matrix."""
        tape, pull = self._tape, zeros(len(step))
        found, responses = Table.of(tape, step), Table(tape, len(step) + 1, rows.room)
        with tape.each(rows.count, rows.room) as place:
            (pull[rows.dofs],), ((weight,),), (force,) = rows.near_guess(place)
            response = Table.of(tape, factors.solve(pull))
            with tape.skipped_unless(place > 0.0), tape.each(place, rows.room) as earlier:
                other, (gain,) = np.split(responses.get(earlier), [len(step)])
                response.set(response.get() - other * (gain * (other @ pull)))
            own, before = response.get(), found.get()
            share = 1 / (1 + weight * (own @ pull))
            responses.set(joined(own, [weight * share]), place)
            found.set(before + own * (share * (force - weight * (before @ pull))))
        return found.get()

    def _add(self, rows: Rows, hessian: Array, forces: Array) -> None:
        couples = np.ones(hessian.shape, bool) if rows.couples is None else rows.couples
        dofs, wanted = rows.dofs, np.tril(couples)
        own = np.nonzero(wanted[np.ix_(dofs, dofs)])
        places = tuple(np.array(dofs, int)[each] for each in own)

        def term(place: Number) -> Array:
            stiffness, force = rows.linearised(place)
            return joined(force, stiffness[own])

        sums = rows.added_to(joined(forces[dofs], hessian[places]), term)
        forces[dofs], hessian[places] = sums[: len(dofs)], sums[len(dofs) :]

    def _add_links(self, hessian: Array, forces: Array) -> Number:
        """Contacts with the ground are an inertia and a wrench on a body. They add up inwards.

        Returns the loss for a light foot, whose small share of that inertia is left by cancelling.
        """
        kinematics = self._kinematics
        on_links = {rows.link: rows for rows in self._rows if rows.link is not None}
        loads, touched = [zeros(_INERTIA + 6)] * (len(forces) + 1), [False] * (len(forces) + 1)
        loss = Cell(self._tape, 0.0)

        def term(rows: Rows, place: Number) -> Array:
            stiffness, wrench = rows.linearised(place)
            return joined(packed(stiffness), wrench)

        def loaded(dofs: list[int], parent: int) -> Array:
            load = loads[dofs[0]]
            if rows := on_links.get(dofs[0]):
                load = rows.added_to(load, functools.partial(term, rows))
                axis = kinematics.axes[dofs[0]][:3]
                turning = unpacked(load[:_INERTIA])[:3, :3].diagonal() @ (axis * axis)
                loss.set(at_least(loss.get(), turning / kinematics.mechanism.dofs[dofs[0]].weight))
            axes = array([kinematics.axes[dof] for dof in dofs])
            added = list(map(kinematics.jacobian, dofs, axes @ unpacked(load[:_INERTIA])))
            own = (hessian[dofs] + array(added)).ravel()
            return joined(loads[parent] + load, forces[dofs] + axes @ load[_INERTIA:], own)

        for dofs, parent in _stretches(kinematics.mechanism, on_links.keys()):
            wanted = touched[dofs[0]] | (dofs[0] in on_links and on_links[dofs[0]].count > 0.0)
            before = joined(loads[parent], forces[dofs], hessian[dofs].ravel())
            after = array(
                self._tape.if_any(wanted, functools.partial(loaded, dofs, parent), before)
            )
            loads[parent], forces[dofs], rest = np.split(
                after, np.cumsum([_INERTIA + 6, len(dofs)])
            )
            hessian[dofs] = rest.reshape(len(dofs), -1)
            touched[parent] = touched[parent] | wanted
        return loss.get() * _USUAL_SHARE

    def _parts_of(self, step: Array) -> list[tuple[Rows, Array]]:
        """The step in the coordinates of each."""
        motions = self._kinematics.sums(step)
        return [(r, step[r.dofs] if r.link is None else motions[r.link]) for r in self._rows]

    def _is_wrong(self, step: Array, lanes: Number) -> Number:
        count = zeros(1)
        for rows, own in self._parts_of(step):
            count = rows.added_to(count, functools.partial(rows.try_step, own, lanes))
        return count[0] > 0.0

    def _line_search(self, slope: Number, curvature: Number, lanes: Number) -> Number:
        """The best multiple of the step, by Newton's method inside a shrinking bracket.

        The first two are the derivatives of the cost without constraints, where the step starts.
        """
        tape = self._tape
        bracket, searching = Table.of(tape, [0.0, 1.0, 1e9]), Cell(tape, where(lanes, 1.0, 0.0))
        with tape.skipped_unless(lanes), tape.loop(_MOST_TRIALS) as loop:
            (low, share, high), active = bracket.get(), searching.get() > 0.0
            slopes = array([slope + curvature * share, curvature])
            for rows in self._rows:
                slopes = rows.added_to(slopes, functools.partial(rows.slopes, share))
            low, high = where(slopes[0] < 0.0, share, low), where(slopes[0] < 0.0, high, share)
            better = share - slopes[0] / slopes[1]
            better = where((better < low) | (better > high), (low + high) * 0.5, better)
            bracket.set([low, better, high], only=active)
            loop.again = active & (abs(better - share) > share * _CLOSE_ENOUGH)
            searching.set(where(loop.again, 1.0, 0.0))
        return bracket.get()[1]


def _stretches(mechanism: Mechanism, links: Collection[int]) -> Iterator[tuple[list[int], int]]:
    """Chains of dofs that carry the same of these links, inwards, each with the dof above it."""
    chains: dict[tuple[int, ...], list[int]] = {}
    for dof in reversed(range(len(mechanism.dofs))):
        if carried := tuple(link for link in links if dof in mechanism.chain(link)):
            chains.setdefault(carried, []).append(dof)
    return ((dofs, mechanism.dofs[dofs[-1]].parent) for dofs in chains.values())
