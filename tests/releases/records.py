"""Reading and writing the JSON files that record what release 05cae71 offers."""

import json
from functools import cache
from pathlib import Path

FOLDER = Path(__file__).with_name("05cae71")


@cache
def read_record(name):
    """Return the content of the record `name`.json."""
    return json.loads((FOLDER / f"{name}.json").read_text("utf-8"))


def write_record(name, content):
    """Write the record `name`.json."""
    (FOLDER / f"{name}.json").write_text(_to_json(content) + "\n", "utf-8")


def _to_json(value, indent=""):
    """Return JSON text with one line for each entry of a dict. A list stays on one line."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value)
    inner = indent + " "
    lines = [f"{inner}{json.dumps(key)}: {_to_json(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
