"""Holds the API to what was released: additions pass, removals fail.

To promise additions too: python -m tests.service.api.test_openapi
"""

import re
from copy import deepcopy
from pathlib import Path

import pytest

from pmtbench.service.api.app import create_app
from pmtbench.service.config import Config
from tests.service.api.client import at_root

SNAPSHOT = Path(__file__).with_name("promised.txt")
REQUIRED = " is required"


def describe():
    return create_app(None, Config()).openapi()


def operations(document):
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            yield f"{method.upper()} {path}", operation


def shape(where, schema):
    """A line for each type, value and field that a schema allows."""
    for option in schema.get("anyOf", [schema]):
        if "$ref" in option:
            yield f"{where}: {option['$ref'].rpartition('/')[2]}"
        elif "enum" in option or "const" in option:
            yield from (f"{where} = {x}" for x in option.get("enum") or [option["const"]])
        elif "items" in option:
            yield from shape(f"{where}[]", option["items"])
        elif "properties" in option:
            for name, field in option["properties"].items():
                yield from shape(f"{where}.{name}", field)
            if option.get("additionalProperties") is False:
                yield from (f"{where}.{name}{REQUIRED}" for name in option.get("required", ()))
        elif option.get("type") != "null":
            yield f"{where}: {option.get('type', 'any')}"


def promises(document):
    for route, operation in operations(document):
        for parameter in operation.get("parameters", ()):
            yield from shape(f"{route} {parameter['name']}", parameter["schema"])
            if parameter["required"]:
                yield f"{route} {parameter['name']}{REQUIRED}"
        replies = {code: x for code, x in operation["responses"].items() if code.startswith("2")}
        for part, message in {"body": operation.get("requestBody", {}), **replies}.items():
            for media_type, content in message.get("content", {}).items():
                yield from shape(f"{route} {part} {media_type}", content["schema"])
    for name, schema in document["components"]["schemas"].items():
        if not name.endswith("ValidationError"):  # FastAPI's own.
            yield from shape(name, schema)


def breaches(promised, offered):
    """What is gone, and what an old route or body newly insists on."""
    known = {subject_of(line) for line in promised}
    demands = {x for x in offered - promised if x.endswith(REQUIRED) and subject_of(x) in known}
    return demands | {line for line in promised - offered if not line.endswith(REQUIRED)}


def subject_of(line):
    return re.match(r"[A-Z]+ /\S+|\w+", line)[0]


@pytest.fixture(scope="module")
def document():
    return describe()


def test_what_was_promised_still_holds(document):
    promised = set(SNAPSHOT.read_text(encoding="utf-8").splitlines())
    assert breaches(promised, set(promises(document))) == set()


def test_the_snapshot_lets_additions_pass_and_catches_the_rest(document):
    changed = deepcopy(document)
    schemas = changed["components"]["schemas"]
    changed["paths"]["/new/{id}"] = changed["paths"]["/api/v1/runs/{id}"]
    schemas["Gain"]["properties"]["temperature"] = {"type": "number"}
    assert breaches(set(promises(document)), set(promises(changed))) == set()

    del changed["paths"]["/metrics"], schemas["Gain"]["properties"]["hv"]
    changed["paths"]["/api/v1/tubes"]["get"]["parameters"].clear()
    schemas["RunUpload"]["required"].append("hv")
    assert breaches(set(promises(document)), set(promises(changed))) >= {
        "GET /metrics 200 text/plain: string",
        "Gain.hv: number",
        "GET /api/v1/tubes limit: integer",
        "RunUpload.hv is required",
    }


def test_every_route_is_typed_and_described(document):
    for route, operation in operations(document):
        assert operation.get("description"), route
        assert all(x.get("description") for x in operation.get("parameters", ())), route
        for reply in operation["responses"].values():
            assert all(content["schema"] for content in reply["content"].values()), route


def test_the_docs_page_loads_nothing_from_elsewhere(sqlite_api):
    page = sqlite_api.get(at_root(sqlite_api, "/docs")).text
    addresses = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", page)
    assert len(addresses) >= 3
    assert "//" not in "".join(addresses)
    assert '"validatorUrl": null' in page
    assert all(sqlite_api.get(at_root(sqlite_api, path)).is_success for path in addresses)


if __name__ == "__main__":
    SNAPSHOT.write_text("".join(f"{x}\n" for x in sorted(set(promises(describe())))), "utf-8")
