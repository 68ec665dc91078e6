"""What a linear model's plumbing allows: gains, relative gains, zeros, and what pumps reach and sensors see."""

from dataclasses import replace

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.linear.graphs import reaches
from tank_control.linear.model import LinearModel
from tank_control.linear.systems import Complex, System

_RANK = 1e-9  # of a matrix whose entries are scaled to about one
_TINY_LEAK = 1e-11


def speed(model: LinearModel) -> float:
    """The fastest rate at which one level settles, in 1/s; 1 if nothing drains."""
    return float(np.abs(np.diag(model.A)).max()) or 1.0


def paths(model: LinearModel) -> Mask:
    """Entry (i, j) says that state j is, or acts on, state i."""
    return reaches(model.A != 0)


def driven(model: LinearModel) -> Mask:
    """Entry (i, j) says that input j acts on state i, directly or through others."""
    acts: Mask = paths(model) @ (model.B != 0)
    return acts


def moved(model: LinearModel) -> Mask:
    """The states that some input acts on."""
    return np.asarray(driven(model).any(axis=1))


def upstream(model: LinearModel, picks: Array) -> Mask:
    """The states that are, or act on, those that the rows of `picks` pick."""
    return np.asarray((picks @ paths(model)).any(axis=0))


def restricted(model: LinearModel, keep: Mask) -> LinearModel:
    """The model of the states in `keep` alone."""
    return replace(
        model,
        A=model.A[np.ix_(keep, keep)],
        B=model.B[keep],
        E=model.E[keep],
        C=model.C[:, keep],
        Cs=model.Cs[:, keep],
        state=model.state[keep],
    )


def on_the_way(model: LinearModel) -> Mask:
    """The outputs, and the states between an input and an output."""
    return np.asarray(model.C.any(axis=0) | (moved(model) & upstream(model, model.C)))


def leaky_gain(model: LinearModel, leak: float = _TINY_LEAK) -> Array:
    """The steady gain with a leak of `leak` times the model's speed in every state, so finite where nothing drains."""
    gain: Array = model.C @ np.linalg.solve(leak * speed(model) * np.eye(len(model.A)) - model.A, model.B)
    return np.where(model.C @ driven(model) > 0, gain, 0.0)


def dc_gain(model: LinearModel) -> Array:
    """-C A^-1 B. An entry is infinite where a constant input would make the output move for ever."""
    model = restricted(model, on_the_way(model))
    if not integrates(model):
        return np.where(model.C @ driven(model) > 0, model.C @ np.linalg.solve(-model.A, model.B), 0.0)
    gain = leaky_gain(model)
    depends_on_the_leak = np.abs(gain) > 5 * np.abs(leaky_gain(model, 10 * _TINY_LEAK))
    return np.where(depends_on_the_leak, np.inf, gain)


def integrates(model: LinearModel) -> bool:
    """Whether it has a pole at the origin, as where some water can never leave."""
    return bool(np.abs(np.linalg.eigvals(model.A)).min() < _RANK * speed(model))


def growth_rate(model: LinearModel) -> float:
    """The real part of its most unstable pole, in 1/s; 0 if it has none."""
    rate = float(np.linalg.eigvals(model.A).real.max())
    return rate if rate > 1e-6 * speed(model) else 0.0


def relative_gains(gain: Array) -> Array:
    """Bristol's array, G .* pinv(G)'. With spare inputs it depends on their scale, so give them per range."""
    gain = gain / np.maximum(np.abs(gain).max(axis=1, keepdims=True), 1e-300)
    return np.asarray(gain * np.linalg.pinv(gain, rcond=1e-14).T)


def steady_gains(A: Array, B: Array, C: Array, ranges: Array) -> tuple[Array, Array] | None:
    """Mx and Mu with A Mx + B Mu = 0 and C Mx = I, or None if there are none.

    Spare inputs share the work: their moves, as parts of their `ranges`, are as small as they can be.
    """
    outputs, n = C.shape
    balance = np.hstack([A, B * ranges])
    balance /= np.maximum(np.abs(balance).max(axis=1, keepdims=True), 1e-300)
    system = np.vstack([balance, np.hstack([C, np.zeros((outputs, len(ranges)))])])
    wanted = np.vstack([np.zeros((n, outputs)), np.eye(outputs)])
    solution = np.linalg.pinv(system, rcond=_RANK) @ wanted
    if np.abs(system @ solution - wanted).max() > 1e-6:
        return None
    free = _null_space(system, _RANK)
    if np.abs(free[n:]).max(initial=0.0) > _RANK:
        solution = solution - free @ np.linalg.lstsq(free[n:], solution[n:], rcond=1e-6)[0]
    return solution[:n], solution[n:] * ranges[:, None]


def spare_moves(model: LinearModel, ranges: Array) -> Array:
    """Orthonormal columns: the moves of the inputs, as parts of their ranges, that leave the outputs steady."""
    hidden = ~model.C.any(axis=0)
    balance = np.hstack([model.A[:, hidden], model.B * ranges])
    balance /= np.maximum(np.abs(balance).max(axis=1, keepdims=True), 1e-300)
    moves, sizes, _ = np.linalg.svd(_null_space(balance, _RANK)[hidden.sum() :], full_matrices=False)
    return moves[:, sizes > 1e-6]


def zeros(model: LinearModel) -> Complex:
    """The finite zeros from the inputs to the outputs."""
    model = restricted(model, on_the_way(model))
    return system_zeros(System(model.A, model.B, model.C, np.zeros((len(model.C), model.B.shape[1]))), speed(model))


def system_zeros(system: System, rate: float) -> Complex:
    """The finite zeros, by Emami-Naeini and Van Dooren's reduction. `rate` is about the size of the fastest pole.

    Without Slycot, python-control finds only those of square systems, and turns some infinite ones into huge ones.
    """
    input_sizes = np.maximum(np.abs(system.B).max(axis=0), 1e-150)
    output_sizes = np.maximum(np.abs(system.C).max(axis=1, keepdims=True), 1e-150)
    A = system.A / rate
    B = system.B / input_sizes
    C = system.C / output_sizes
    D = system.D * rate / input_sizes / output_sizes
    for _ in range(2):  # the system, then its dual
        A, B, C, D = _deflate(A, B, C, D)
        A, B, C, D = A.T, C.T, B.T, D.T  # the dual system
    found = np.linalg.eigvals(A - B @ np.linalg.solve(D, C) if D.size else A) if len(A) else np.zeros(0)
    return np.sort_complex(np.where(np.abs(found) < _RANK, 0.0, found * rate))


def _deflate(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array, Array]:
    """A smaller system with the same zeros, whose D has full row rank."""
    while len(A) and len(C):
        rows, sizes, _ = np.linalg.svd(D)
        rank = int((sizes > _RANK).sum())
        C = rows.T @ C
        D = rows.T @ D
        # Outputs that no input reaches at once are held at zero only if the states that they show are zero.
        kept = _null_space(C[rank:], _RANK)
        if kept.shape[1] == len(A):
            return A, B, C[:rank], D[:rank]
        shown = _null_space(kept.T, _RANK)
        C = np.vstack([shown.T @ A @ kept, C[:rank] @ kept])
        D = np.vstack([shown.T @ B, D[:rank]])
        A = kept.T @ A @ kept
        B = kept.T @ B
    return A, B, C, D


def reachable_rank(A: Array, B: Array) -> int:
    """The dimension of the controllable subspace; of the observable one for A' and C'."""
    return len(reachable_basis(A, B).T)


def reachable_basis(A: Array, B: Array) -> Array:
    """Orthonormal columns that span the controllable subspace."""
    A = A / (np.abs(A).max(initial=0.0) or 1.0)
    basis = np.zeros((len(A), 0))
    newest = _unit_columns(B)
    while newest.shape[1] and basis.shape[1] < len(A):
        for _ in range(2):  # once leaves rounding errors that would count as directions
            newest = newest - basis @ (basis.T @ newest)
        directions, sizes, _ = np.linalg.svd(newest, full_matrices=False)
        directions = directions[:, sizes > _RANK]
        basis = np.hstack([basis, directions])
        newest = A @ directions
    return basis


def _unit_columns(matrix: Array) -> Array:
    scaled: Array = matrix / np.maximum(np.abs(matrix).max(axis=0, initial=0.0), 1e-300)
    return scaled


def _null_space(matrix: Array, tolerance: float) -> Array:
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, sizes, directions = np.linalg.svd(matrix)
    return directions[(sizes > tolerance).sum() :].T
