"""What FastAPI cannot work out for the OpenAPI document: errors, tokens and optional bodies."""

from typing import Any

from pydantic import TypeAdapter

from mme.api.access import is_open
from mme.api.replies import PROBLEM_TYPE, Problem


def complete(document: dict[str, Any]) -> dict[str, Any]:
    """Add those to FastAPI's document, in place, and return it."""
    problem = TypeAdapter(Problem).json_schema(ref_template="#/components/schemas/{model}")
    schemas = document["components"]["schemas"]
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    schemas |= problem.pop("$defs") | {"Problem": problem}
    document["components"]["securitySchemes"] = {"bearer": {"type": "http", "scheme": "bearer"}}
    content = {PROBLEM_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for path, operations_by_method in document["paths"].items():
        for method, operation in operations_by_method.items():
            operation["responses"].pop("422", None)
            operation["responses"]["4XX"] = {
                "description": "Refused. Nothing changed.",
                "content": content,
            }
            operation["responses"]["503"] = {
                "description": "Overloaded, or the store is away.",
                "content": content,
            }
            if "requestBody" in operation:
                _drop_null(operation["requestBody"]["content"]["application/json"]["schema"])
            if not is_open(method.upper(), path):
                operation["security"] = [{"bearer": []}, {}]
    return document


def _drop_null(body: dict[str, Any]) -> None:
    """Describe an optional body as one that may be left out. Generated clients fail on "this or null"."""
    if choices := body.pop("anyOf", None):
        (only,) = (choice for choice in choices if choice != {"type": "null"})
        body.pop("title", None)
        body |= only
