"""Writes the config file of each built-in algorithm from its class. `make conf` runs this."""

import sys
from pathlib import Path
from typing import Literal, get_args, get_origin

import yaml
from pydantic.fields import FieldInfo

from fblsec.algorithms.catalogue import ALGORITHMS, algorithm_label


def config_file_text(name: str) -> str:
    """Return the YAML text that lists every setting of an algorithm at its default."""
    algorithm_class = ALGORITHMS[name]
    source = f"fblsec.{algorithm_class.__name__}"
    lines = [f"# {algorithm_label(name)}. Written by `make conf` from {source}."]
    for key, value in algorithm_class(name=name).model_dump().items():
        line = yaml.safe_dump({key: value}).strip()
        comment = _comment(key, algorithm_class.model_fields[key])
        lines.append(f"{line}  # {comment}" if comment else line)
    if algorithm_class.free_parameters:
        lines += ["", "# tune=true chooses these. To change a range, write it under `tunable:`."]
        for key, span in algorithm_class.free_parameters.items():
            flow = yaml.safe_dump(dict(span), default_flow_style=True, sort_keys=False)
            lines.append(f"#   {key}: {flow.strip()}")
    return "\n".join(lines) + "\n"


def _comment(key: str, field: FieldInfo) -> str:
    """Return the comment on a setting: its title, or else its choices, or else nothing."""
    if field.title:
        return field.title
    if key != "name" and get_origin(field.annotation) is Literal:
        return ", ".join(get_args(field.annotation))
    return ""


def write_config_files(folder: Path) -> None:
    """Write `<name>.yaml` into the folder for each built-in algorithm."""
    for name in ALGORITHMS:
        (folder / f"{name}.yaml").write_text(config_file_text(name))


if __name__ == "__main__":
    write_config_files(Path(sys.argv[1]))
