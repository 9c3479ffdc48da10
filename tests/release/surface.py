"""What a program can lean on, as plain data, and the ways in which a later version could break it."""

import dataclasses
import importlib
import inspect

import typer

EXPORTING = ("equishift", "equishift.models", "equishift.costs", "equishift.methods", "equishift_client")
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def exported_names():
    return [f"{module}:{name}" for module in EXPORTING for name in importlib.import_module(module).__all__]


def resolve(name):
    """Return what `from module import attribute` gives, for `module:attribute`."""
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def describe(thing):
    """Return a function's parameters; or a class's, with its public members and its abstract ones."""
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        return {"parameters": _parameters(thing)}
    if not inspect.isclass(thing):
        return {}
    own = [each for each in thing.__mro__ if each.__module__.startswith("equishift")]
    members = {name: {} for each in own for name in inspect.get_annotations(each)}
    members |= {name: getattr(thing, name) for each in own for name in vars(each) if name[0] != "_"}
    if dataclasses.is_dataclass(thing):
        members |= {field.name: None for field in dataclasses.fields(thing)}
    is_built_here = any("__init__" in vars(each) or "__new__" in vars(each) for each in own)
    return {
        "parameters": _parameters(thing) if is_built_here else [],
        "bases": [each.__name__ for each in thing.__mro__[1:] if each in own or issubclass(each, Exception)],
        "abstract": sorted(getattr(thing, "__abstractmethods__", ())),
        "members": {
            name: describe(value) if inspect.isroutine(value) else {}
            for name, value in sorted(members.items())
            if name[0] != "_"
        },
    }


def _parameters(function):
    return [
        [each.name, each.kind.name, each.default is each.empty and each.kind.name not in _VARIADIC]
        for each in inspect.signature(function).parameters.values()
    ]


def library_breaks(old, new, where, public_classes=()):
    """Yield each way in which a call, or a subclass, that worked with `old` would fail with `new`."""
    if "parameters" in old:
        yield from _call_breaks(old["parameters"], new.get("parameters"), where)
    for base in set(old.get("bases", ())).intersection(public_classes).difference(new.get("bases", ())):
        yield f"{where} is no longer a {base}"
    for name in set(new.get("abstract", ())).difference(old.get("abstract", ())):
        yield f"a subclass of {where} must now implement {name}"
    for name, member in old.get("members", {}).items():
        if name in new.get("members", {}):
            yield from library_breaks(member, new["members"][name], f"{where}.{name}")
        else:
            yield f"{where}.{name} is gone"


def _call_breaks(old, new, where):
    if new is None:
        yield f"{where} can no longer be called"
        return
    before, now = ([name for name, kind, _ in each if kind in _POSITIONAL] for each in (old, new))
    if now[: len(before)] != before:
        yield f"{where} took {before} by position, and now takes {now}"
    kinds = {name: kind for name, kind, _ in new}
    for name, kind, _ in old:
        if kinds.get(name) not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{where} no longer takes {name} as it did"
    required = {name for name, _, is_required in old if is_required}
    yield from (f"{where} now requires {name}" for name, _, needs in new if needs and name not in required)


def describe_commands(app):
    """Return each command's arguments in order, and its options by flag."""

    def visit(command, words):
        yield (
            words,
            {
                flag if each.param_type_name == "option" else f"argument {place}": {
                    "required": each.required,
                    "values": 0 if getattr(each, "is_flag", False) else each.nargs,
                    "repeats": each.multiple,
                    "variable": each.envvar,
                }
                for place, each in enumerate(command.params)
                for flag in each.opts
            },
        )
        for name, child in getattr(command, "commands", {}).items():
            yield from visit(child, f"{words} {name}")

    return dict(visit(typer.main.get_command(app), "equishift"))


def command_breaks(old, new):
    for words, flags in old.items():
        if words not in new:
            yield f"`{words}` is gone"
            continue
        for flag, was in flags.items():
            now = new[words].get(flag)
            if now is None or any(now[name] != was[name] for name in ("values", "repeats")):
                yield f"`{words}` no longer takes {flag} as it did"
            elif was["variable"] not in (None, now["variable"]):
                yield f"`{words}` no longer reads {was['variable']}"
        for flag, now in new[words].items():
            if now["required"] and not flags.get(flag, {}).get("required"):
                yield f"`{words}` now requires {flag}"
