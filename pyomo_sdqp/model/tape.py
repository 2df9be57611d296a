"""Values and slopes of CVXPY expressions, recorded once.

CVXPY's own `.grad` is too slow for a search, and has been wrong. Where it is used, it is checked against values.
"""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends.cvxpy import CVXPY_LOCK
from ..runtime.arrays import Array, Sparse

_DENSE_ENTRIES = 20_000
_PROBE_STEP = 1e-5  # relative; near enough that curvature can't hide a wrong slope
_NOISE = 1e-12  # of the terms' sizes; more than rounding explains
_FAR = 2.0**80  # a step that drowns any constant, and divides out exactly
_LARGEST = 1e150  # values are cut off here, so that their products stay finite


@dataclass(frozen=True)
class _Step:
    """Writes atom(matrix @ z + shift) to z[out]. `formula` is empty if only CVXPY knows the atom."""

    matrix: Any
    shift: Array
    out: Any
    formula: str
    atom: Any
    exponent: float = 1.0

    def at(self, argument: Array, with_slopes: bool) -> tuple[Array, Any]:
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
            slopes = _slopes(self.atom, variable) if with_slopes else None
            return np.ravel(self.atom.value, order="F"), slopes


class Tape:
    """z holds the variable, then each nonlinear atom's output. Everything between atoms is a matrix."""

    def __init__(self, expressions: list[Any], variable: Any) -> None:
        import cvxpy as cp

        self._size = variable.size
        self._slots = {variable.id: slice(0, variable.size)}
        atoms = []

        def flatten(node: Any) -> Any:
            if node.is_constant() or node is variable:
                return node
            if (rewritten := _with_known_slopes(node)) is not node:
                return flatten(rewritten)
            arguments = [flatten(argument) for argument in node.args]
            if node.copy(arguments).is_affine():
                return node.copy(arguments)
            output = cp.Variable(node.shape)
            start = self._length
            self._slots[output.id] = slice(start, start + node.size)
            atoms.append((node, arguments, self._slots[output.id]))
            return output

        with CVXPY_LOCK:
            tops = [flatten(expression) for expression in expressions]
            self._matrix, self._shift = self._affine(tops)
            self._steps = _merged([self._step(*entry) for entry in atoms], self._length)
        matrices = sp.vstack([self._matrix, *(step.matrix for step in self._steps)], format="csr")
        self.used = abs(matrices).sum(axis=0)[: self._size] > 0
        self._needs_check = not all(step.formula for step in self._steps)
        self._direction = np.random.default_rng(0).uniform(-_PROBE_STEP, _PROBE_STEP, self._size)
        self.dense = self._length * (len(self._shift) + sum(len(step.shift) for step in self._steps)) <= _DENSE_ENTRIES
        if self._needs_check:  # raises now, and not in mid-search, if CVXPY has no gradient for an atom
            self._run(1 + self._direction, with_slopes=True)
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
            shift = np.ravel(expression.value, order="F")
            for variable in expression.variables():
                part = _coefficients(expression, variable, shift).tocoo()
                block += sp.csr_array(
                    (part.data, (part.row, part.col + self._slots[variable.id].start)), shape=block.shape
                )
            blocks.append(block)
            shifts.append(shift)
        return sp.vstack(blocks, format="csr"), np.concatenate(shifts).astype(float)

    def _step(self, atom: Any, arguments: list[Any], out: slice) -> _Step:
        import cvxpy as cp

        if isinstance(atom, cp.atoms.elementwise.elementwise.Elementwise) and len(arguments) > 1:
            arguments = [_spread(argument, atom.shape) for argument in arguments]
        varying = [argument for argument in arguments if not argument.is_constant()]
        matrix, shift = self._affine(varying)
        if type(atom) in (cp.exp, cp.log):
            return _Step(matrix, shift, out, type(atom).__name__, None)
        if is_power(atom):
            exponent = float(atom.p.value)  # as written, not the fraction that CVXPY's cones use
            if exponent > 0 and (exponent % 2 or np.log2(exponent) % 1 == 0):
                return _Step(matrix, shift, out, "power", None, exponent)
        joined = cp.Variable(len(shift))
        first = 0
        stand_ins = []
        for argument in arguments:
            last = first + (0 if argument.is_constant() else argument.size)
            stand_ins.append(argument if first == last else cp.reshape(joined[first:last], argument.shape, order="F"))
            first = last
        return _Step(matrix, shift, out, "", atom.copy(stand_ins))

    def evaluate(self, u: Array, with_slopes: bool = True) -> tuple[Array, Any]:
        """Values, and their slopes in u. A row outside its domain has slopes that are not finite."""
        values, slopes, z = self._run(u, with_slopes)
        return values, self._checked(slopes, values, z) if with_slopes and self._needs_check else slopes

    def _checked(self, slopes: Any, values: Array, z: Array) -> Any:
        """A convex row lies above its tangent. One that is seen below it gets no finite slopes."""
        u = z[: self._size]
        wrong = np.zeros(len(values), bool)
        with np.errstate(all="ignore"):
            size = abs(self._matrix) @ np.abs(z) + np.abs(self._shift) + abs(slopes) @ u
            for step in (u * self._direction, -u * self._direction, u.max() * np.abs(self._direction)):
                rise = self._run(u + step, with_slopes=False)[0] - values
                wrong |= rise < slopes @ step - _NOISE * (size + np.abs(rise))
        if not wrong.any():
            return slopes
        (rows,) = np.nonzero(wrong)
        return slopes + sp.csr_array((np.full(len(rows), np.nan), (rows, 0 * rows)), shape=slopes.shape)

    def _run(self, u: Array, with_slopes: bool) -> tuple[Array, Any, Array]:
        z = np.zeros(self._length)
        local = []
        z[: self._size] = u
        with np.errstate(all="ignore"):
            for step in self._steps:
                value, slopes = step.at(step.matrix @ z + step.shift, with_slopes)
                # Kept finite, since 0·∞ must not spread.
                z[step.out] = np.clip(np.where(np.isnan(value), -_LARGEST, value), -_LARGEST, _LARGEST)
                local.append(slopes)
            values = self._matrix @ z + self._shift
            adjoint = self._matrix
            for step, slopes in zip(reversed(self._steps), reversed(local), strict=True) if with_slopes else ():
                through = adjoint[:, step.out] * slopes if step.formula else adjoint[:, step.out] @ slopes
                adjoint = adjoint + through @ step.matrix
        return values, adjoint[:, : self._size] if with_slopes else None, z


def is_power(node: Any) -> bool:
    return type(node).__name__.lower() in ("power", "powerapprox")


def _with_known_slopes(node: Any) -> Any:
    """The same function, written without the atoms whose gradients CVXPY lacks or gets wrong."""
    import cvxpy as cp

    along = {name: getattr(node, name, None) for name in ("axis", "keepdims")}
    if isinstance(node, cp.atoms.norm_inf):
        return cp.max(cp.abs(node.args[0]), **along)
    if isinstance(node, cp.atoms.quad_over_lin) and along["axis"] is not None and node.args[1].is_constant():
        return cp.sum(cp.square(node.args[0]), **along) / node.args[1]
    if isinstance(node, cp.atoms.cummax) and node.ndim == 1:
        return cp.hstack([cp.max(node.args[0][: last + 1]) for last in range(node.size)])
    return node


def _spread(argument: Any, shape: tuple[int, ...]) -> Any:
    """The argument broadcast to the shape and flattened, since CVXPY's gradients go wrong under broadcasting."""
    import cvxpy as cp

    entries = np.broadcast_to(np.arange(argument.size).reshape(argument.shape, order="F"), shape).ravel(order="F")
    return cp.reshape(argument, (argument.size,), order="F")[entries]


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


def _coefficients(affine: Any, variable: Any, shift: Array) -> Sparse:
    """CVXPY's gradient if it gives the value at a random point, or else one value for each column.

    Every variable holds zero on entry and on return, and `shift` is the value there.
    """

    def change(point: Array) -> Array:
        variable.save_value(point.reshape(variable.shape, order="F"))
        value = np.ravel(affine.value, order="F") - shift
        variable.save_value(np.zeros(variable.shape))
        return value

    point = _FAR * np.random.default_rng(0).uniform(1, 2, variable.size)
    with contextlib.suppress(NotImplementedError, ValueError):
        claimed = _slopes(affine, variable)
        if (np.abs(claimed @ point - change(point)) <= _NOISE * (abs(claimed) @ point + np.abs(shift))).all():
            return claimed
    steps = (_FAR * (np.arange(variable.size) == column) for column in range(variable.size))
    return sp.vstack([sp.csr_array(change(step)[None] / _FAR) for step in steps], format="csr").T.tocsr()


def _slopes(expression: Any, variable: Any) -> Sparse:
    try:
        gradient = next((slopes for key, slopes in expression.grad.items() if key is variable), None)
    except np.linalg.LinAlgError:  # on the edge of a matrix function's domain
        gradient = None
    if gradient is None:
        return sp.csr_array(np.full((expression.size, variable.size), np.nan))
    return sp.csr_array(gradient.T if sp.issparse(gradient) else np.reshape(gradient, (variable.size, -1)).T)
