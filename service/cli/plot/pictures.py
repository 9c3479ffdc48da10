"""The picture of each route's answer."""

from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from service.cli.plot.protocol import protocol_panels, protocol_title
from service.cli.plot.risk import draw_cost_against_risk, draw_members, draw_risk, point_panels, round_panels
from service.cli.plot.sheet import (
    MAIN,
    Document,
    Panel,
    Units,
    cost_text,
    field_of,
    scale_to_fit,
    sheet,
    shown,
)


def _protocol(request: Document, answer: Document) -> Figure:
    return sheet(protocol_title(request, answer), protocol_panels(request, answer))


def _simulation(request: Document, result: Document) -> Figure:
    points = [point for point in result["points"] if not point["error"]]
    if field := field_of(request, "sweep", "field"):
        return _curves(f"a sweep of {shown(field)}", shown(field), "value", points)
    panels = point_panels(request, points[0], result["names"])
    return sheet(_odds(points[0]), panels[:2], panels[2:])


def _durations(request: Document, result: Document) -> Figure:
    found = result["duration"]
    title = "no duration is safe enough" if found is None else f"the cheapest safe duration is {found:.4g}"
    label = "duration (s)" if Units.of(request).is_trap else "duration"
    return _curves(title, label, "duration", [point for point in result["curve"] if not point["error"]])


def _design(request: Document, result: Document) -> Figure:
    protocol, check = result["protocol"], result["check"]
    tagged = [("design", check | {"mean_cost": protocol["cost"], "mean_cost_kt": None})]
    for name, tag in ("noise_free", "noise-free optimum"), ("ramp", "ramp"):
        if (baseline := result.get(name)) and baseline["failure_interval"]:
            tagged.append((tag, baseline))
    if protocol["cost"] and protocol["cost_kt"]:
        per_kt = protocol["cost_kt"] / protocol["cost"]
        tagged = [
            (tag, each | {"mean_cost_kt": each["mean_cost"] and per_kt * each["mean_cost"]})
            for tag, each in tagged
        ]
    tagged = [(tag, each) for tag, each in tagged if each["mean_cost"] is not None]
    odds: list[Panel] = [partial(draw_cost_against_risk, tagged, is_curve=False)]
    if check["members"]:
        odds.append(partial(draw_members, check["members"]))
    title = f"{protocol['method']}: cost {cost_text(protocol, 'cost')}, {_odds(check)}"
    return sheet(title, protocol_panels(request, protocol), odds, round_panels(result["rounds"]))


def _escape_times(request: Document, result: Document) -> Figure:
    points = [(index, each) for index, each in enumerate(result["points"]) if each["mean_time"] is not None]
    units, names = Units.of(request), result["control_names"]
    is_single = len(names) == 1

    def draw(axes: Axes) -> None:
        places = [each["control"][0] if is_single else index for index, each in points]
        times = [each["mean_time"] for _, each in points]
        axes.plot(places, times, "o", color=MAIN)
        for place, (_, each) in zip(places, points, strict=True):
            if each["interval"] and None not in each["interval"]:
                axes.plot([place, place], each["interval"], color=MAIN)
        scale_to_fit(axes, "y", times)
        label = units.control("control" if names == result["names"] else names[0])
        axes.set(xlabel=label if is_single else "place in `controls`", ylabel=f"mean {units.time}")

    return sheet("the mean time to escape", [draw])


def _curves(title: str, label: str, name: str, points: Sequence[Document]) -> Figure:
    """Return the risk against the field `name` of the points, and their cost against their risk."""
    points = sorted(points, key=lambda point: point[name])
    values = [point[name] for point in points]
    tagged = [(f"{value:.3g}", point) for value, point in zip(values, points, strict=True)]
    return sheet(title, [partial(draw_risk, label, values, points), partial(draw_cost_against_risk, tagged)])


def _odds(point: Document) -> str:
    low, high = point["failure_interval"]
    return f"failure probability {point['failure_probability']:.3g} ({low:.3g} to {high:.3g})"


PICTURES: dict[str, Callable[[Document, Document], Figure]] = {
    "protocols": _protocol,
    "simulations": _simulation,
    "durations": _durations,
    "escape-times": _escape_times,
    "designs": _design,
}
