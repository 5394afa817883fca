"""Read one YAML config file: hide its passwords, and report common mistakes with their line."""

import copy
import json
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import yaml
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fblsec.channels.files.text_decoding import read_text
from fblsec.cli.hydra_app.text_keys import text_keys
from fblsec.support.errors import InputError
from fblsec.support.passwords import conceal_unresolved, without_database_passwords
from fblsec.support.pinning import pin_config_text

_FAST_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # LibYAML's, if it is installed
_COMMENT = re.compile(r"(^|\s)#.*")
# Blank lines, comments, `---` and `%` lines at the start of a file.
_LEADING_LINES = re.compile(r"(?:[ \t]*(?:#.*|---[ \t]*|%.*)?\n)*")
_PACKAGE_DIRECTIVE = re.compile(r"#\s*@package\b([^#\n]*)")
# Unquoted values that YAML 1.1 reads as unexpected numbers, such as 1:8 and 010.
_MISREAD_NUMBERS = {
    r"[-+]?[1-9][\d_]*(:[0-5]?\d)+(\.\d*)?": (
        "in base 60, not as a range or a time; write a list such as [0, 1, 2], or put text in "
        "quotes"
    ),
    r"[-+]?0+[1-7][0-7]+": "in base 8; remove the leading zero, or put text in quotes",
}


class YamlFile(NamedTuple):
    """A config file's mapping, and the name in its line `# @package NAME`, if it has one."""

    config: DictConfig
    package: str | None


def read_yaml(path: Path) -> YamlFile:
    """Read a config file. Raise an error unless it is a valid YAML mapping."""
    text = read_text(path)
    _reject_undecodable_characters(path, text)
    try:
        concealed = _check_and_conceal_values(path, text)
        config = copy.deepcopy(_parse_cached(concealed))
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{place}: not valid YAML: {cause or 'it is not a mapping'}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid YAML: an alias refers to its own value") from None
    if not isinstance(config, DictConfig):
        raise InputError(f"{path}: holds a list; allowed: lines of `key: value`")
    storable = without_database_passwords(concealed)
    if storable != text:  # the runs store this in place of the file's own bytes
        pin_config_text(path, storable)
    _restore_texts(config, text, group=path.parent.name)
    return YamlFile(config, _find_package(path, text))


def _restore_texts(config: DictConfig, text: str, group: str) -> None:
    """Give each key that takes text its value as written, if YAML has read `1e3` as a number."""
    for key, written in _plain_scalars_cached(text):
        if key in text_keys() or f"{group}.{key}" in text_keys():
            is_resolved_later = "${" in written
            if not is_resolved_later and isinstance(OmegaConf.select(config, key), int | float):
                OmegaConf.update(config, key, written)


@lru_cache(256)
def _plain_scalars_cached(text: str) -> list[tuple[str, str]]:
    """Return the dotted key and the text of each unquoted value of a YAML mapping."""
    return list(_plain_scalars(yaml.compose(text, _FAST_LOADER), ""))


def _plain_scalars(node: yaml.Node | None, key: str) -> Iterator[tuple[str, str]]:
    """Yield the dotted key and the text of each unquoted value under a YAML node."""
    if isinstance(node, yaml.ScalarNode) and not node.style:
        yield key, node.value
    elif isinstance(node, yaml.MappingNode):
        for name, child in node.value:
            yield from _plain_scalars(child, f"{key}.{name.value}".lstrip("."))


def _reject_undecodable_characters(path: Path, text: str) -> None:
    """Raise an error if a character outside the comments could not be decoded."""
    for number, line in enumerate(text.split("\n"), 1):
        if "\N{REPLACEMENT CHARACTER}" in _COMMENT.sub("", line):
            raise InputError(
                f"{path}, line {number}: a character cannot be read, because the file's code page "
                "is unknown; save it as UTF-8"
            )


@lru_cache(256)
def _parse_cached(text: str) -> DictConfig | ListConfig:
    """Parse YAML text. The result is cached, because one process may run many commands."""
    return OmegaConf.create(text)


def _check_and_conceal_values(path: Path, text: str) -> str:
    """Return the text with its passwords hidden. Raise an error for a number that YAML misreads."""
    scalars = [token for token in yaml.scan(text) if isinstance(token, yaml.ScalarToken)]
    for token in reversed(scalars):  # from the end, so that the earlier positions stay valid
        if token.plain:
            _reject_misread_number(path, token)
        concealed = conceal_unresolved(token.value)
        if concealed != token.value:
            start, end = token.start_mark.index, token.end_mark.index
            line_breaks = "\n" * text.count("\n", start, end)  # to keep the line numbers
            replacement = json.dumps(concealed, ensure_ascii=False) + line_breaks
            text = text[:start] + replacement + text[end:]
    return text


def _reject_misread_number(path: Path, token: yaml.ScalarToken) -> None:
    """Raise an error if YAML would read an unquoted value in base 60 or base 8."""
    for pattern, explanation in _MISREAD_NUMBERS.items():
        if re.fullmatch(pattern, token.value):
            place = f"{path}, line {token.start_mark.line + 1}"
            raise InputError(f"{place}: YAML would read {token.value} {explanation}")


def _find_package(path: Path, text: str) -> str | None:
    """Return the name after `# @package`. That line may be any of the file's leading comments."""
    leading = _LEADING_LINES.match(text + "\n")
    directives = _PACKAGE_DIRECTIVE.findall(leading[0] if leading else "")
    if not directives:
        return None
    names = directives[-1].split()
    if len(names) != 1:
        raise InputError(f"{path}: `# @package` needs one name, such as _global_")
    return names[0]
