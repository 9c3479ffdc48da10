"""Reverse-mode differentiation, from one graph to another a small multiple of its length."""

from collections import defaultdict
from collections.abc import Iterator

from equishift.formulas import tape as op
from equishift.formulas.graph import Coefficient, Form, Graph, Operation


def adjoint_of(forward: Graph) -> Graph:
    """Return the graph from the inputs x, and then a weight wᵢ for each result yᵢ, to Σᵢ wᵢ·∂yᵢ/∂x."""
    size, weights = forward.inputs, len(forward.results)
    graph = Graph(size + weights)

    def moved(value: int) -> int:
        return value if value < size else value + weights

    for kind, x, operands in forward.operations:
        graph.add(kind, Form(x.constant, [(moved(v), w) for v, w in x.terms]), *map(moved, operands))
    varies = graph.degrees(range(size))
    shares: defaultdict[int, list[tuple[int, Coefficient]]] = defaultdict(list)
    for index, result in enumerate(forward.results):
        shares[moved(result)].append((size + index, 1.0))

    for value, operation in reversed(list(enumerate(graph.operations, graph.inputs))):
        if not (varies[value] and value in shares):
            continue
        seed = shares.pop(value)
        seed = seed if len(seed) == 1 else [(graph.add(op.SUM, Form(0.0, seed)), 1.0)]
        ((adjoint, scale),) = seed
        through_x = _through_x(graph, operation, value, adjoint)
        if through_x is not None:
            for read, weight in operation.x.terms:
                shares[read].append((through_x, scale * weight))
        for read, through in _through_operands(graph, operation, value, adjoint):
            shares[read].append((through, scale))
    graph.results = [graph.add(op.SUM, Form(0.0, shares[index])) for index in range(size)]
    return graph


def _through_x(graph: Graph, operation: Operation, y: int, adjoint: int) -> int | None:
    """Return the value adjoint·∂y/∂x, or `None` where it is 0."""
    kind, x, operands = operation
    seed = Form.of(adjoint)
    match kind:
        case op.SUM:
            return adjoint
        case op.SELECT:
            return None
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


def _through_operands(graph: Graph, operation: Operation, y: int, adjoint: int) -> Iterator[tuple[int, int]]:
    """Yield each operand a with the value adjoint·∂y/∂a."""
    kind, x, operands = operation
    if kind == op.MULTIPLY:
        yield operands[0], graph.add(op.MULTIPLY, x, adjoint)
    elif kind == op.DIVIDE:
        product = graph.add(op.MULTIPLY, Form.of(y, -1.0), adjoint)
        yield operands[0], graph.add(op.DIVIDE, Form.of(product), operands[0])
    elif kind == op.POWER:
        product = graph.add(op.MULTIPLY, Form.of(y), adjoint)
        yield operands[0], graph.add(op.MULTIPLY, Form.of(product), graph.add(op.LOG, x))
    elif kind == op.SELECT:
        zero = graph.value(Form())
        yield operands[0], graph.add(op.SELECT, x, adjoint, zero)
        yield operands[1], graph.add(op.SELECT, x, zero, adjoint)
