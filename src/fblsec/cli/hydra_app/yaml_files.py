"""Reading one YAML file as people write and save it, with its passwords hidden."""

import copy
import json
import re
from functools import lru_cache
from pathlib import Path

import yaml
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fblsec.files.text_decoding import read_text
from fblsec.support.errors import InputError
from fblsec.support.passwords import conceal_unresolved

_COMMENT = re.compile(r"(^|\s)#.*")
# Plain values that YAML 1.1 reads as another number than they seem to be.
_TRAPS = {
    r"[-+]?[1-9][\d_]*(:[0-5]?\d)+(\.\d*)?": "in base 60, not as a range or a time; write out a "
    "list, as in [0, 1, 2], or put quotes round text",
    r"[-+]?0+[1-7][0-7]+": "in base 8; leave out the leading zero, or put quotes round text",
}


def read_yaml(path: Path) -> tuple[DictConfig, str]:
    """The file's mapping, and its lines for Hydra such as `# @package _global_`."""
    text = read_text(path)
    for number, line in enumerate(text.split("\n"), 1):
        if "\N{REPLACEMENT CHARACTER}" in _COMMENT.sub("", line):
            raise InputError(
                f"{path}, line {number}: a character is in a code page that cannot be told from "
                "the file; save it as UTF-8"
            )
    try:
        config = copy.deepcopy(_parsed(_made_safe(path, text)))
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{place}: not valid YAML: {cause or 'it is no mapping'}") from None
    if not isinstance(config, DictConfig):
        raise InputError(f"{path}: holds a list; allowed: lines of `key: value`")
    return config, _directives(text)


@lru_cache(256)
def _parsed(text: str) -> DictConfig | ListConfig:
    """A process may run many commands, and each reads its files anew."""
    return OmegaConf.create(text)


def _made_safe(path: Path, text: str) -> str:
    """Go through the values as YAML delimits them: hide passwords, and refuse the traps."""
    values = [token for token in yaml.scan(text) if isinstance(token, yaml.ScalarToken)]
    for token in reversed(values):
        for pattern, reading in _TRAPS.items():
            if token.plain and re.fullmatch(pattern, token.value):
                place = f"{path}, line {token.start_mark.line + 1}"
                raise InputError(f"{place}: YAML would read {token.value} {reading}")
        hidden = conceal_unresolved(token.value)
        if hidden != token.value:
            start, end = token.start_mark.index, token.end_mark.index
            lines = "\n" * text.count("\n", start, end)
            text = text[:start] + json.dumps(hidden, ensure_ascii=False) + lines + text[end:]
    return text


def _directives(text: str) -> str:
    """They may stand anywhere among the leading comments."""
    opening = re.match(r"(?:[ \t]*(?:#.*|---[ \t]*|%.*)?\n)*", text + "\n")
    return "\n".join(re.findall(r"#\s*@package\b[^#\n]*", opening[0] if opening else ""))
