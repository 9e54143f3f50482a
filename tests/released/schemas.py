"""What a JSON schema or an OpenAPI document no longer gives to those who relied on an older one."""

LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


class Comparison:
    """Of schemas in two documents. An input may only widen, and an output may only narrow."""

    def __init__(self, then, now, *, is_input):
        self.then, self.now, self.is_input = then, now, is_input
        self.open = set()

    def breaks(self, then, now, where):
        pair = id(then), id(now)
        if pair in self.open:  # A schema that holds itself.
            return []
        self.open.add(pair)
        found = []
        was, default = (each.get("default", each.get("x-default")) for each in (then, now))
        if self.is_input and was not in (None, _without_new_fields(default, was)):
            found.append(f"{where}: the default is no longer {was!r}")
        olds, news = _alternatives(then, self.then), _alternatives(now, self.now)
        if self.is_input:
            tries = [[self._plain(old, new, where) for new in news] for old in olds]
        else:
            tries = [[self._plain(old, new, where) for old in olds] for new in news]
        self.open.remove(pair)
        return found + [each for tried in tries for each in min(tried, key=_distance)]

    def _plain(self, old, new, where):
        narrow, wide = (old, new) if self.is_input else (new, old)
        types = narrow.get("type"), wide.get("type")
        if types[1] not in (None, types[0]) and types != ("integer", "number"):
            return [f"{where}: type {old.get('type')} became {new.get('type')}"]
        found = []
        if "enum" in wide and any(v not in wide["enum"] for v in narrow.get("enum", [...])):
            found.append(f"{where}: values {old.get('enum')} became {new.get('enum')}")
        if self.is_input:
            found += _new_demands(old, new, where)
        else:
            lost = set(old.get("required", ())) - set(new.get("required", ()))
            found += [f"{where}.{name}: may now be absent" for name in sorted(lost)]
        for name, field in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                found += self.breaks(field, new["properties"][name], f"{where}.{name}")
            else:
                found.append(f"{where}.{name}: is gone")
        for inner in ("items", "additionalProperties"):
            if isinstance(old.get(inner), dict) and isinstance(new.get(inner), dict):
                found += self.breaks(old[inner], new[inner], f"{where}[]")
        return found


def _without_new_fields(now, then):
    """A record's default may gain fields, as the record may."""
    if not (isinstance(now, dict) and isinstance(then, dict)):
        return now
    return {name: _without_new_fields(now[name], then[name]) for name in now if name in then}


def _distance(found):
    """The nearest alternative has the same type, and then the fewest breaks."""
    return sum(each.rpartition(": ")[2].startswith("type") for each in found), len(found)


def _new_demands(old, new, where):
    required = set(new.get("required", ())) - set(old.get("required", ()))
    found = [f"{where}.{name}: is now required" for name in sorted(required)]
    tighter = [k for k in LOWER if k in new and (k not in old or new[k] > old[k])]
    tighter += [k for k in UPPER if k in new and (k not in old or new[k] < old[k])]
    tighter += [k for k in ("pattern",) if k in new and new[k] != old.get(k)]
    if new.get("additionalProperties") is False and old.get("additionalProperties"):
        tighter.append("additionalProperties")
    return found + [f"{where}: {limit} is now {new[limit]}" for limit in tighter]


def _resolved(schema, document):
    while "$ref" in schema:
        steps, schema = schema["$ref"].split("/")[1:], document
        for step in steps:
            schema = schema[step]
    return schema


def _alternatives(schema, document):
    schema = _resolved(schema, document)
    if members := schema.get("anyOf") or schema.get("oneOf"):
        return [each for member in members for each in _alternatives(member, document)]
    if isinstance(schema.get("type"), list):
        return [schema | {"type": each} for each in schema["type"]]
    return [schema | {"enum": [schema["const"]]} if "const" in schema else schema]


def _parameters(operation):
    """As the fields of one object."""
    named = {f"{each['in']} {each['name']}": each for each in operation.get("parameters", ())}
    return {
        "properties": {name: each.get("schema", {}) for name, each in named.items()},
        "required": [name for name, each in named.items() if each.get("required")],
    }


def _content_breaks(comparison, old, new, where):
    for media, content in _resolved(old, comparison.then).get("content", {}).items():
        if (kept := _resolved(new, comparison.now).get("content", {}).get(media)) is None:
            yield f"{where}: {media} is gone"
        else:
            schemas = content.get("schema", {}), kept.get("schema", {})
            yield from comparison.breaks(*schemas, f"{where} {media}")


def openapi_breaks(then, now):
    inputs, outputs = Comparison(then, now, is_input=True), Comparison(then, now, is_input=False)
    found = []
    for path, operations in then["paths"].items():
        for method, old in operations.items():
            name, new = old["operationId"], now["paths"].get(path, {}).get(method, {})
            if new.get("operationId") != name:
                found.append(f"{name}: is gone from {method.upper()} {path}")
                continue
            found += inputs.breaks(_parameters(old), _parameters(new), name)
            bodies = old.get("requestBody", {}), new.get("requestBody", {})
            if bodies[1].get("required") and not bodies[0].get("required"):
                found.append(f"{name}: a body is now required")
            found += _content_breaks(inputs, *bodies, f"{name} body")
            for status, response in old["responses"].items():
                if (kept := new["responses"].get(status)) is None:
                    found.append(f"{name} {status}: is gone")
                else:
                    found += _content_breaks(outputs, response, kept, f"{name} {status}")
    return found


def request_fields(document, method, path):
    """The names of a route's query parameters and of the fields of its JSON body."""
    operation = document["paths"][path][method]
    names = [each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"]
    if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
        for each in _alternatives(body["schema"], document):
            names += each.get("properties", ())
    return names
