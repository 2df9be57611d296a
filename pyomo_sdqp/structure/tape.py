"""Values and slopes of CVXPY expressions, recorded once. CVXPY's own `.grad` is too slow for a search."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from ..conic_call import CVXPY_LOCK

_DENSE_ENTRIES = 20_000


@dataclass(frozen=True)
class _Step:
    """Writes atom(matrix @ z + shift) to z[out]. `formula` is empty if only CVXPY knows the atom."""

    matrix: Any
    shift: Array
    out: Any
    formula: str
    atom: Any
    exponent: float = 1.0

    def at(self, argument: Array) -> tuple[Array, Any]:
        """The value, and the slopes: a vector for an elementwise formula, else a matrix."""
        if self.formula == "power":
            argument = argument if self.exponent % 2 == 0 else np.maximum(argument, 0)
            return argument**self.exponent, self.exponent * argument ** (self.exponent - 1)
        if self.formula == "exp":
            return np.exp(argument), np.exp(argument)
        if self.formula == "log":
            return np.log(argument), 1 / argument
        (variable,) = self.atom.variables()
        with CVXPY_LOCK:
            variable.save_value(argument)
            slopes = _slopes(self.atom, variable)
            return np.ravel(self.atom.value, order="F"), slopes


class Tape:
    """z holds the variable, then each nonlinear atom's output. Everything between atoms is a matrix."""

    def __init__(self, expressions: list[Any], variable: Any) -> None:
        import cvxpy as cp

        self._size = variable.size
        self._slots, atoms = {variable.id: slice(0, variable.size)}, []

        def flatten(node: Any) -> Any:
            if node.is_constant() or node is variable:
                return node
            arguments = [flatten(argument) for argument in node.args]
            if node.copy(arguments).is_affine():
                return node.copy(arguments)
            output, start = cp.Variable(node.shape), self._length
            self._slots[output.id] = slice(start, start + node.size)
            atoms.append((node, arguments, self._slots[output.id]))
            return output

        with CVXPY_LOCK:
            tops = [flatten(expression) for expression in expressions]
            self._matrix, self._shift = self._affine(tops)
            self._steps = _merged([self._step(*entry) for entry in atoms], self._length)
        matrices = sp.vstack([self._matrix, *(step.matrix for step in self._steps)], format="csr")
        self.used = abs(matrices).sum(axis=0)[: self._size] > 0
        self.dense = self._length * (len(self._shift) + sum(len(step.shift) for step in self._steps)) <= _DENSE_ENTRIES
        if self.dense:
            self._matrix = self._matrix.toarray()
            self._steps = [replace(step, matrix=step.matrix.toarray()) for step in self._steps]

    @property
    def _length(self) -> int:
        return next(reversed(self._slots.values())).stop

    def _affine(self, expressions: list[Any]) -> tuple[Sparse, Array]:
        blocks, shifts = [], []
        for expression in expressions:
            block = sp.csr_array((expression.size, self._length))
            for variable in expression.variables():
                variable.save_value(np.zeros(variable.shape))
            for variable in expression.variables():
                part = _slopes(expression, variable).tocoo()
                block += sp.csr_array(
                    (part.data, (part.row, part.col + self._slots[variable.id].start)), shape=block.shape
                )
            blocks.append(block)
            shifts.append(np.ravel(expression.value, order="F"))
        return sp.vstack(blocks, format="csr"), np.concatenate(shifts).astype(float)

    def _step(self, atom: Any, arguments: list[Any], out: slice) -> _Step:
        import cvxpy as cp

        varying = [argument for argument in arguments if not argument.is_constant()]
        matrix, shift = self._affine(varying)
        if type(atom) in (cp.exp, cp.log):
            return _Step(matrix, shift, out, type(atom).__name__, None)
        if type(atom).__name__.lower() in ("power", "powerapprox"):
            exponent = float(getattr(atom, "p_used", None) or atom.p.value)
            if exponent > 0 and (exponent % 2 or np.log2(exponent) % 1 == 0):
                return _Step(matrix, shift, out, "power", None, exponent)
        joined, first, stand_ins = cp.Variable(len(shift)), 0, []
        for argument in arguments:
            last = first + (0 if argument.is_constant() else argument.size)
            stand_ins.append(argument if first == last else cp.reshape(joined[first:last], argument.shape, order="F"))
            first = last
        return _Step(matrix, shift, out, "", atom.copy(stand_ins))

    def evaluate(self, u: Array, with_slopes: bool = True) -> tuple[Array, Any]:
        """Values, and their slopes in u. A row outside its domain has slopes that are not finite."""
        z, local = np.zeros(self._length), []
        z[: self._size] = u
        with np.errstate(all="ignore"):
            for step in self._steps:
                value, slopes = step.at(step.matrix @ z + step.shift)
                z[step.out] = np.clip(np.where(np.isnan(value), -1e150, value), -1e150, 1e150)  # 0·∞ must not spread
                local.append(slopes)
            values, adjoint = self._matrix @ z + self._shift, self._matrix
            for step, slopes in zip(reversed(self._steps), reversed(local), strict=True) if with_slopes else ():
                through = adjoint[:, step.out] * slopes if step.formula else adjoint[:, step.out] @ slopes
                adjoint = adjoint + through @ step.matrix
        return values, adjoint[:, : self._size] if with_slopes else None


def _merged(steps: list[_Step], length: int) -> list[_Step]:
    """One step for all the atoms that share a formula and a depth, so that many rows cost little more than one."""
    depths = np.zeros(length, int)
    groups: dict[tuple[int, str, float], list[_Step]] = {}
    for index, step in enumerate(steps):
        depths[step.out] = depth = 1 + int(depths[step.matrix.indices].max(initial=0))
        groups.setdefault((depth, step.formula, step.exponent if step.formula else index), []).append(step)
    return [
        replace(
            group[0],
            matrix=sp.vstack([step.matrix for step in group], format="csr"),
            shift=np.concatenate([step.shift for step in group]),
            out=np.concatenate([np.arange(step.out.start, step.out.stop) for step in group]),
        )
        for _, group in sorted(groups.items())
    ]


def _slopes(expression: Any, variable: Any) -> Sparse:
    gradient = next((slopes for key, slopes in expression.grad.items() if key is variable), None)
    if gradient is None:
        return sp.csr_array(np.full((expression.size, variable.size), np.nan))
    return sp.csr_array(gradient.T if sp.issparse(gradient) else np.reshape(gradient, (variable.size, -1)).T)
