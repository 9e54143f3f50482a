"""The library, the client and the commands as JSON, and what an older description misses in them.

Types are described by what a caller may pass, never by the name of a private class.
"""

import ast
import dataclasses
import dis
import inspect
import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from enum import EnumType

import pandas as pd
from pydantic import BaseModel
from pydantic_core import PydanticSerializationError, to_jsonable_python

import creditcycle
import creditcycle_client
from tests.released.schemas import Comparison

PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (creditcycle, creditcycle_client)
    for name in package.__all__
    if not name.startswith("_")
}
NOT_BUILT_BY_USERS = ("Model", "Panel", "Portfolio", "Answer", "Job")
PROTOCOLS = ("__enter__", "__exit__", "__getitem__", "__iter__", "__len__")
OPAQUE = "<opaque>"


def _is_ours(cls):
    return cls.__module__.startswith("creditcycle") or cls in PUBLIC.values()


def _members(hint):
    """Of a union, without aliases and annotations."""
    hint = getattr(hint, "__value__", hint)
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        return _members(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [member for each in arguments for member in _members(each)]
    return [hint]


def _kinds(hint):
    kinds = set()
    for member in _members(hint):
        cls = typing.get_origin(member) or member
        if cls is typing.Literal:
            kinds |= {f"{type(value).__name__}={value}" for value in typing.get_args(member)}
        elif cls in (typing.Any, object) or not isinstance(cls, type):
            kinds.add("any")
        elif public := [base for base in cls.__mro__ if base in PUBLIC.values()]:
            kinds.add(public[0].__name__)
        elif issubclass(cls, Mapping | BaseModel):
            kinds.add("mapping")
        elif cls.__module__ in ("builtins", "collections.abc") and cls not in (str, bytes):
            is_sequence, is_function = issubclass(cls, Iterable), issubclass(cls, Callable)
            kinds.add("sequence" if is_sequence else "function" if is_function else cls.__name__)
        elif not _is_ours(cls):
            kinds.add(cls.__name__)
    return sorted(kinds)


def _uncovered(narrow, wide):
    wide = {*wide, *(["int"] if "float" in wide else [])}
    return [kind for kind in narrow if not wide & {"any", kind, kind.partition("=")[0]}]


def _plain(default):
    try:
        return to_jsonable_python(default)
    except PydanticSerializationError:
        return OPAQUE


def _options_of(hint):
    """What `**options` takes: the fields of the request that may be given in its place."""
    options = {}
    for request in _members(hint):
        for name, field in getattr(request, "model_fields", {}).items():
            option = options[field.alias or name] = {"types": _kinds(field.annotation)}
            if request.model_config.get("validate_by_name"):
                options[name] = option
            if not field.is_required():
                option["default"] = _plain(field.get_default(call_default_factory=True))
    return options


def _hints(function):
    """Without those that name what only a type checker imports."""
    function, hints = inspect.unwrap(function), {}
    for name, hint in function.__annotations__.items():
        with suppress(NameError, TypeError):
            one = types.SimpleNamespace(__annotations__={name: hint})
            hints |= typing.get_type_hints(one, function.__globals__, {"pd": pd})
    return hints


def describe_function(function):
    hints = _hints(function)
    positional, keywords, is_open = [], {}, False
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            options = _options_of(hints.get("request"))
            keywords, is_open = options | keywords, not options
        elif name not in ("self", "cls") and parameter.kind is not parameter.VAR_POSITIONAL:
            described = {"name": name, "types": _kinds(hints.get(name, typing.Any))}
            if parameter.default is not parameter.empty:
                described["default"] = _plain(parameter.default)
            if parameter.kind is not parameter.KEYWORD_ONLY:
                positional.append(
                    described | {"named": parameter.kind != parameter.POSITIONAL_ONLY}
                )
            if parameter.kind is not parameter.POSITIONAL_ONLY:
                keywords[name] = described
    for name, option in _options_of(hints.get("request")).items():
        # The request checks a keyword, and `Any` there is a field with a validator of its own.
        if name in keywords and "any" in option["types"]:
            keywords[name] = keywords[name] | {"types": ["any"]}
    returns = _kinds(hints["return"]) if "return" in hints else []
    return {"positional": positional, "keywords": keywords, "open": is_open, "returns": returns}


def _describe_class(name, cls):
    bases = [base for base in cls.__mro__[1:] if base in PUBLIC.values()]
    bases += [base for base in (Exception, ValueError, Mapping) if issubclass(cls, base)]
    described = {name: {"bases": [base.__name__ for base in bases]}}
    attributes = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    if issubclass(cls, BaseModel):
        described[name]["schema"] = cls.model_json_schema()
        attributes += cls.model_fields
    elif inspect.isfunction(cls.__init__) and cls.__name__ not in NOT_BUILT_BY_USERS:
        described[f"{name}()"] = describe_function(cls.__init__)
    for base in filter(_is_ours, cls.__mro__):
        attributes += [*vars(base), *inspect.get_annotations(base)]
        if inspect.isfunction(build := vars(base).get("__init__")):
            attributes += [
                i.argval for i in dis.get_instructions(build) if i.opname == "STORE_ATTR"
            ]
    for attribute in sorted(set(attributes)):
        if attribute in PROTOCOLS or not attribute.startswith(("_", "model_")):
            member = getattr(cls, attribute, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            described[f"{name}.{attribute}"] = describe_function(member) if is_method else {}
    return described


def describe_python():
    """By dotted name. `Class()` is the constructor."""
    described = {}
    for name, value in PUBLIC.items():
        if inspect.isclass(value):
            described |= _describe_class(name, value)
        else:
            described[name] = describe_function(value) if callable(value) else {}
    return described


def _parameter_breaks(old, new, where):
    if lost := _uncovered(old["types"], new["types"]):
        yield f"{where} no longer takes {lost}"
    if "default" in old and "default" not in new:
        yield f"{where} is now required"
    # None or a marker may stand for the old default. `test_answers` tries whether it does.
    elif old.get("default", OPAQUE) != OPAQUE and new["default"] not in (
        old["default"],
        None,
        OPAQUE,
    ):
        yield f"{where} no longer defaults to {old['default']!r}"


def _function_breaks(old, new):
    for place, parameter in enumerate(old["positional"]):
        kept = new["positional"][place : place + 1]
        if not kept or (parameter["named"] and kept[0]["name"] != parameter["name"]):
            yield f"{parameter['name']} is no longer argument {place + 1}"
        else:
            yield from _parameter_breaks(parameter, kept[0], parameter["name"])
    for name, parameter in old["keywords"].items():
        if name in new["keywords"]:
            yield from _parameter_breaks(parameter, new["keywords"][name], name)
        elif not new["open"]:
            yield f"{name} is no longer a keyword"
    added = {each["name"]: each for each in new["positional"][len(old["positional"]) :]}
    known = {*old["keywords"], *(p["name"] for p in new["positional"][: len(old["positional"])])}
    for name, parameter in (added | new["keywords"]).items():
        if "default" not in parameter and name not in known:
            yield f"{name} is new and required"
    if old["returns"] and (gained := _uncovered(new["returns"], old["returns"])):
        yield f"may now return {gained}"


def python_breaks(then, now):
    found = []
    for name, old in then.items():
        new = now.get(name)
        if new is None or old.keys() - new.keys() or ("keywords" in new and not old):
            found.append(f"{name}: is gone, or is another kind of thing")
            continue
        if "keywords" in old:
            found += [f"{name}: {each}" for each in _function_breaks(old, new)]
        found += [f"{name}: is no {b}" for b in old.get("bases", ()) if b not in new["bases"]]
        if "schema" in old:
            schemas = old["schema"], new["schema"]
            found += Comparison(*schemas, is_input=True).breaks(*schemas, name)
    return list(dict.fromkeys(found))


def documented_calls(page):
    """The name, the number of positional arguments and the keywords of each call in a page."""
    owners = {"cc": "creditcycle", "client": "creditcycle_client.Client"}
    owners["model"] = "creditcycle.Model"
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        for node in ast.walk(ast.parse(block)):
            match node:
                case ast.Call(func=ast.Attribute(value=ast.Name(id=id), attr=name)) if id in owners:
                    yield f"{owners[id]}.{name}", len(node.args), [k.arg for k in node.keywords]


def _values_of(parameter):
    (hint, *_) = _members(parameter.type_descriptor.annotation)
    if typing.get_origin(hint) is list:
        (hint,) = typing.get_args(hint)
    if typing.get_origin(hint) is typing.Literal:
        return {"type": "choice", "choices": list(typing.get_args(hint))}
    if isinstance(hint, EnumType):
        return {"type": "choice", "choices": [each.value for each in hint]}
    return {"type": hint.__name__, "choices": []}


def describe_commands(command, name="creditcycle"):
    arguments, flags = [], {}
    for parameter in command.params:
        described = {
            "required": parameter.required,
            **_values_of(parameter),
            "many": parameter.multiple or parameter.nargs == -1,
            "default": _plain(parameter.default),
            "variable": parameter.envvar,
        }
        if parameter.param_type_name == "argument":
            arguments.append(described)
        else:
            flags |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], described)
    commands = {name: flags | {f"argument {n}": each for n, each in enumerate(arguments, 1)}}
    for word, inner in getattr(command, "commands", {}).items():
        commands |= describe_commands(inner, f"{name} {word}")
    return commands


def _flag_breaks(old, new):
    if new["required"] and not (old and old["required"]):
        yield "is now required"
    if not old:
        return
    is_wider = new["type"] == "str" and old["type"] != "bool"
    if (new["type"] != old["type"] and not is_wider) or old["many"] > new["many"]:
        yield "takes other values"
    if new["choices"] and (lost := set(old["choices"]) - set(new["choices"])):
        yield f"no longer takes {sorted(lost)}"
    for what in ("default", "variable"):
        if old[what] not in (None, OPAQUE, new[what]):
            yield f"no longer has the {what} {old[what]!r}"


def command_breaks(then, now):
    found = [f"{name}: is gone" for name in then if name not in now]
    for name in sorted(then.keys() & now.keys()):
        found += [f"{name} {flag}: is gone" for flag in then[name] if flag not in now[name]]
        for flag, new in now[name].items():
            found += [f"{name} {flag}: {each}" for each in _flag_breaks(then[name].get(flag), new)]
    return found
