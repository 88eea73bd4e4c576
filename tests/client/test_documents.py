"""The SDK's types of bodies and replies say what the controller's OpenAPI document says."""

import types
import typing
from collections.abc import Mapping, Sequence

from mme_client import documents as d

#: Each operation's reply, and for a list the field that holds its rows.
REPLIES = {
    "get_network": (d.Network, None),
    "list_networks": (d.NetworkSummary, "networks"),
    "list_policies": (d.Policy, "policies"),
    "decide": (d.Answer, None),
    "decide_batch": (d.Answers, None),
    "preheat": (d.Preheated, None),
    "get_content": (d.ContentTable, None),
    "get_costs": (d.OpenBill, None),
    "close_period": (d.ClosedBill, None),
    "get_station": (d.StationState, None),
    "heartbeat": (d.Heartbeat, None),
    "get_orders": (d.OrderPage, None),
    "get_job": (d.Job, None),
}
SCALARS = {str: "string", int: "integer", float: "number", bool: "boolean", types.NoneType: "null"}


def shape_of_type(hint, seen):
    """The set of forms that a value may take. An object is a set of fields with their shapes."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return frozenset().union(*(shape_of_type(each, seen) for each in arguments))
    if origin is typing.Literal:
        return frozenset(map(repr, arguments))
    if origin in (list, Sequence, dict, Mapping):
        return frozenset([("list" if len(arguments) == 1 else "map", shape_of_type(arguments[-1], seen))])
    if typing.is_typeddict(hint):
        seen.add(hint)
        fields = typing.get_type_hints(hint).items()
        return frozenset([frozenset((name, shape_of_type(each, seen)) for name, each in fields)])
    return frozenset([SCALARS[hint]])


def shape_of_schema(schema, named):
    schema = resolved(schema, named)
    if "anyOf" in schema:
        return frozenset().union(*(shape_of_schema(each, named) for each in schema["anyOf"]))
    if "enum" in schema:
        return frozenset(map(repr, schema["enum"]))
    if "properties" in schema:
        fields = schema["properties"].items()
        return frozenset([frozenset((name, shape_of_schema(each, named)) for name, each in fields)])
    if schema["type"] == "array":
        return frozenset([("list", shape_of_schema(schema["items"], named))])
    if schema["type"] == "object":
        return frozenset([("map", shape_of_schema(schema["additionalProperties"], named))])
    return frozenset([schema["type"]])


def resolved(schema, named):
    return named[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema


def paths_of(shape, path):
    """A shape as lines such as `rows.list.total: number`, so that a difference is easy to read."""
    for form in shape:
        if isinstance(form, str):
            yield f"{path}: {form}"
        else:
            for name, inner in [form] if isinstance(form, tuple) else form:
                yield from paths_of(inner, f"{path}.{name}")


def test_every_type_has_the_fields_of_its_schema(http):
    api = http.get("/openapi.json").json()
    named = api["components"]["schemas"]
    operations = {each["operationId"]: each for path in api["paths"].values() for each in path.values()}
    solve_body = named["SolveBody"]["properties"]
    schemas = {
        d.Content: solve_body["contents"]["items"],
        d.Demand: solve_body["demand"],
        d.SolveOptions: {
            "properties": {
                name: solve_body[name] for name in solve_body.keys() - {"network", "demand", "contents"}
            }
        },
    }
    for operation, (kind, field) in REPLIES.items():
        schema = resolved(
            operations[operation]["responses"]["200"]["content"]["application/json"]["schema"], named
        )
        schemas[kind] = resolved(schema["properties"][field]["items"], named) if field else schema
        assert kind.__required_keys__ <= set(schemas[kind]["required"]), kind

    seen, ours, theirs = set(), set(), set()
    for kind, schema in schemas.items():
        ours.update(paths_of(shape_of_type(kind, seen), kind.__name__))
        theirs.update(paths_of(shape_of_schema(schema, named), kind.__name__))
    assert ours == theirs, f"only in the SDK: {sorted(ours - theirs)}; in the API: {sorted(theirs - ours)}"
    assert seen == {kind for name, kind in vars(d).items() if typing.is_typeddict(kind) and name[0] != "_"}
