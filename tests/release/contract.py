"""The ways in which a later OpenAPI document could break a client of an earlier one.

A request that was valid must stay so. An answer must keep its fields, each with its type: it may gain fields,
and values of an enumeration, since those come only with requests that use what is new.
"""

import math
from dataclasses import dataclass

_LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
_PROSE = ("description", "summary", "title", "examples")


def without_prose(node, holds_names=False):
    if isinstance(node, dict):
        return {
            key: without_prose(value, key == "properties" and not holds_names)
            for key, value in node.items()
            if holds_names or key not in _PROSE
        }
    return [without_prose(each) for each in node] if isinstance(node, list) else node


@dataclass
class Comparison:
    old: dict
    new: dict

    def breaks(self):
        for path, operations in self.old["paths"].items():
            for method, was in operations.items():
                where = f"{method.upper()} {path}"
                if (now := self.new["paths"].get(path, {}).get(method)) is None:
                    yield f"{where} is gone"
                    continue
                if was["operationId"] != now["operationId"]:
                    yield f"{where} has another operationId"
                yield from self._narrowings(_query(was), _query(now), f"{where} query")
                yield from self._bodies(
                    was.get("requestBody"), now.get("requestBody"), where, self._narrowings
                )
                for status, answer in was["responses"].items():
                    later = now["responses"].get(status)
                    yield from self._bodies(answer, later, f"{where} {status}", self._losses)
                    for header in answer.get("headers", {}).keys() - (later or {}).get("headers", {}).keys():
                        yield f"{where} {status} has lost the header {header}"

    def _bodies(self, was, now, where, compare):
        for media, body in (was or {}).get("content", {}).items():
            if (later := (now or {}).get("content", {}).get(media)) is None:
                yield f"{where} has lost {media}"
            else:
                yield from compare(body.get("schema", {}), later.get("schema", {}), where)

    def _matched(self, was, now, where, compare):
        """Hold each alternative of `was` to the alternative of `now` that serves it best."""
        for each in _alternatives(was, self.old):
            alike = [other for other in _alternatives(now, self.new) if _is_same_sort(each, other)]
            gone = [f"{where} can no longer be {each.get('const', _kind(each) or each.get('type'))}"]
            yield from min((list(compare(each, other, where)) for other in alike), key=len, default=gone)

    def _narrowings(self, was, now, where):
        yield from self._matched(was, now, where, self._narrowings_of_one)

    def _narrowings_of_one(self, was, now, where):
        for names, sign in ((_LOWER, 1), (_UPPER, -1)):
            for name in now.keys() & names:
                if sign * now[name] > sign * was.get(name, -sign * math.inf):
                    yield f"{where} has a tighter {name}"
        if now.get("pattern") not in (None, was.get("pattern")):
            yield f"{where} has another pattern"
        for name in set(now.get("required", ())).difference(was.get("required", ())):
            yield f"{where}/{name} is now required"
        yield from self._parts(was, now, where, self._narrowings)

    def _losses(self, was, now, where):
        yield from self._matched(was, now, where, self._losses_of_one)

    def _losses_of_one(self, was, now, where):
        for name in set(was.get("required", ())).difference(now.get("required", ())):
            yield f"{where}/{name} may now be missing"
        yield from self._parts(was, now, where, self._losses)

    def _parts(self, was, now, where, compare):
        for name, field in was.get("properties", {}).items():
            if name in now.get("properties", {}):
                yield from compare(field, now["properties"][name], f"{where}/{name}")
            else:
                yield f"{where}/{name} is gone"
        for part in ("items", "additionalProperties"):
            if isinstance(was.get(part), dict) and isinstance(now.get(part), dict):
                yield from compare(was[part], now[part], f"{where}/*")


def _query(operation):
    parameters = operation.get("parameters", [])
    return {
        "type": "object",
        "properties": {each["name"]: each["schema"] for each in parameters},
        "required": [each["name"] for each in parameters if each.get("required")],
    }


def _alternatives(schema, document):
    """Flatten references, unions and enumerations into schemas of one type, or of one value."""
    if "$ref" in schema:
        return _alternatives(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document)
    if members := schema.get("anyOf") or schema.get("oneOf"):
        return [each for member in members for each in _alternatives(member, document)]
    if "enum" in schema:
        return [{"type": schema.get("type"), "const": value} for value in schema["enum"]]
    return [schema]


def _kind(schema):
    return schema.get("properties", {}).get("kind", {}).get("const")


def _is_same_sort(was, now):
    types = (None, was.get("type"), "number" if was.get("type") == "integer" else None)
    is_same_value = "const" not in now or ("const" in was and was["const"] == now["const"])
    return now.get("type") in types and is_same_value and _kind(now) in (None, _kind(was))
