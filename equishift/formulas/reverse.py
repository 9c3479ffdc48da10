"""Reverse-mode differentiation, from one graph to another a small multiple of its length."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile

from equishift.formulas import tape as op
from equishift.formulas.graph import Coefficient, Form, Graph, Operation

Guard = tuple[tuple[int, int], ...]
"""Nested branches, from the outermost inwards: each a SELECT's value, and which of its operands."""


def adjoint_of(forward: Graph) -> Graph:
    """Return the graph from the inputs x, and then a weight wᵢ for each result yᵢ, to Σᵢ wᵢ·∂yᵢ/∂x."""
    size, weights = forward.inputs, len(forward.results)
    graph = Graph(size + weights)

    def moved(value: int) -> int:
        return value if value < size else value + weights

    for kind, x, operands in forward.operations:
        graph.add(kind, Form(x.constant, [(moved(v), w) for v, w in x.terms]), *map(moved, operands))
    varies, guards = graph.degrees(range(size)), _guards(graph, [moved(each) for each in forward.results])
    shares: defaultdict[int, list[tuple[int, Coefficient]]] = defaultdict(list)
    for index, result in enumerate(forward.results):
        shares[moved(result)].append((size + index, 1.0))
    zero = graph.value(Form())

    def pass_on(read: int, through: int, weight: Coefficient, guard: Guard) -> None:
        # A share is dropped on leaving a branch that was not taken, where it may well be NaN.
        for select, side in guard[len(guards[read]) :]:
            condition = graph.operations[select - graph.inputs].x
            through = graph.add(op.SELECT, condition, *((zero, through) if side else (through, zero)))
        shares[read].append((through, weight))

    for value, operation in reversed(list(enumerate(graph.operations[:-1], graph.inputs))):
        if not (varies[value] and value in shares):
            continue
        seed, guard = shares.pop(value), guards[value]
        ((adjoint, scale),) = seed if len(seed) == 1 else [(graph.add(op.SUM, Form(0.0, seed)), 1.0)]
        if operation.kind == op.SELECT:
            for side, read in enumerate(operation.operands):
                pass_on(read, adjoint, scale, (*guard, (value, side)))
            continue
        through_x = _through_x(graph, operation, value, adjoint)
        for read, weight in operation.x.terms:
            pass_on(read, through_x, scale * weight, guard)
        for through in _through_operand(graph, operation, value, adjoint):
            pass_on(operation.operands[0], through, scale, guard)
    graph.results = [graph.add(op.SUM, Form(0.0, shares[index])) for index in range(size)]
    return graph


def _guards(graph: Graph, results: list[int]) -> dict[int, Guard]:
    """Return for each value the branches that must all be taken for a result to vary with it."""
    guards: dict[int, Guard] = dict.fromkeys(results, ())
    for value, operation in reversed(list(enumerate(graph.operations, graph.inputs))):
        if (guard := guards.get(value)) is None:
            continue
        uses = [(read, guard) for read in operation.reads]
        if operation.kind == op.SELECT:
            uses = [(read, (*guard, (value, side))) for side, read in enumerate(operation.operands)]
        for read, own in uses:
            shared = takewhile(lambda pair: pair[0] == pair[1], zip(own, guards.get(read, own), strict=False))
            guards[read] = tuple(branch for branch, _ in shared) if read >= graph.inputs else ()
    return guards


def _through_x(graph: Graph, operation: Operation, y: int, adjoint: int) -> int:
    """Return the value adjoint·∂y/∂x."""
    kind, x, operands = operation
    seed = Form.of(adjoint)
    match kind:
        case op.SUM:
            return adjoint
        case op.MULTIPLY | op.DIVIDE:
            return graph.add(kind, seed, operands[0])
        case op.SQRT:
            return graph.add(op.DIVIDE, seed.scaled(0.5), y)
        case op.LOG:
            return graph.add(op.DIVIDE, seed, graph.value(x))
        case op.ATAN:
            return graph.add(op.DIVIDE, seed, graph.value(_one_plus_square(graph, graph.value(x), 1.0)))
        case op.ASIN | op.ACOS:
            root = graph.add(op.SQRT, _one_plus_square(graph, graph.value(x), -1.0))
            return graph.add(op.DIVIDE, seed.scaled(1.0 if kind == op.ASIN else -1.0), root)
    return graph.add(op.MULTIPLY, _slope(graph, operation, y), adjoint)


def _slope(graph: Graph, operation: Operation, y: int) -> Form:
    kind, x, operands = operation
    match kind:
        case op.POWER:
            lowered = graph.add(op.POWER, x, graph.value(Form.of(operands[0], constant=-1.0)))
            return Form.of(graph.add(op.MULTIPLY, Form.of(lowered), operands[0]))
        case op.EXP:
            return Form.of(y)
        case op.TAN | op.TANH:
            return _one_plus_square(graph, y, 1.0 if kind == op.TAN else -1.0)
    partner = {op.SIN: op.COS, op.COS: op.SIN, op.SINH: op.COSH, op.COSH: op.SINH}[kind]
    return Form.of(graph.add(partner, x), -1.0 if kind == op.COS else 1.0)


def _one_plus_square(graph: Graph, value: int, sign: float) -> Form:
    return Form.of(graph.add(op.MULTIPLY, Form.of(value), value), sign, constant=1.0)


def _through_operand(graph: Graph, operation: Operation, y: int, adjoint: int) -> Iterator[int]:
    """Yield the value adjoint·∂y/∂a, if the operation has an operand a."""
    kind, x, operands = operation
    if kind == op.MULTIPLY:
        yield graph.add(op.MULTIPLY, x, adjoint)
    elif kind == op.DIVIDE:
        product = graph.add(op.MULTIPLY, Form.of(y, -1.0), adjoint)
        yield graph.add(op.DIVIDE, Form.of(product), operands[0])
    elif kind == op.POWER:
        product = graph.add(op.MULTIPLY, Form.of(y), adjoint)
        yield graph.add(op.MULTIPLY, Form.of(product), graph.add(op.LOG, x))
