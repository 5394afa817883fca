"""Evaluate a config's interpolations again after a search or a plan has changed some keys.

This is the implementation of `studies.ties.Ties`. OmegaConf does the evaluation, so every
expression means the same as in a single run.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fblsec.cli.hydra_app.environment_variables import Variables
from fblsec.support.environment_texts import INTERPOLATION
from fblsec.support.errors import InputError
from fblsec.support.settings import flatten, is_under

Tree = dict[Any, Any]  # a config as nested dicts, with its interpolations as text
KeyPath = tuple[Any, ...]  # the names from the top of a tree down to one value

# A call of a resolver whose value depends on the running job, or on the time.
_JOB_RESOLVER = re.compile(r"(?<!\\)\$\{\s*(hydra|now)\s*:")
_SAVED_GROUP = "_saved"  # the group of a tree that holds the values of such calls
_UNRESOLVABLE = "${_no_such_key}"


@dataclass(frozen=True)
class Interpolations:
    """The interpolations of one job's config. They are plain data, so any process can use them.

    Attributes:
        tree: the whole config. Calls of `${hydra:...}` and `${now:...}` are replaced by references
            to their saved values, since a search's worker process cannot make these calls.
        paths: the place of each tied key in the tree, by its dotted name.
        expressions: the text of each tied key, as the user wrote it.
        variables: what the config takes from the environment.
        concealed: the value of each tied key in which an interpolation stands for such a text.
    """

    tree: Tree
    paths: dict[str, KeyPath]
    expressions: dict[str, str]
    variables: Variables
    concealed: dict[str, Any]
    _followers_by_keys: dict[frozenset[str], dict[str, str]] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )

    @classmethod
    def of(cls, composed: DictConfig) -> Self | None:
        """Return the interpolations of a config, or None if it has none."""
        tree: Any = OmegaConf.to_container(composed)
        if "${" not in repr(tree):
            return None
        paths = {}
        expressions = {}
        for path, value in _tied_leaves(tree):
            key = ".".join(map(str, path))
            paths[key] = path
            expressions[key] = str(value)
        saved: dict[str, Any] = {}
        tree = _save_job_values(tree, composed, saved)
        evaluators = {key: partial(_evaluate, composed, path) for key, path in paths.items()}
        variables = Variables.of(tree, evaluators)
        concealed = {}
        for key, evaluate in evaluators.items() if variables.is_used else ():
            value = variables.storable_value(key, evaluate, tree)
            if INTERPOLATION.search(repr(value)):
                concealed[key] = value
        return cls(tree | {_SAVED_GROUP: saved}, paths, expressions, variables, concealed)

    def conceal(self, values: Tree) -> Tree:
        """Return the resolved config with the interpolations for the texts of variables."""
        for key, value in self.concealed.items():
            values = _with_value(values, list(self.paths[key]), value)
        return values

    def recorded_variables(self) -> dict[str, str]:
        """Return the environment variables that a command must set to repeat the job."""
        return self.variables.recorded

    def stand_ins(self) -> dict[str, str]:
        """Return, by key, what is stored in place of a text from an environment variable."""
        texts = flatten(self.concealed).items()
        return {key: text for key, text in texts if isinstance(text, str)}

    def keys_from_job(self) -> list[str]:
        """Return the keys that use `${hydra:...}` or `${now:...}`, which may differ next time."""
        return [key for key, text in self.expressions.items() if _JOB_RESOLVER.search(text)]

    def followers(self, keys: Collection[str]) -> dict[str, str]:
        """Return the expression of each other key that depends on these, directly or not.

        These are the keys that cannot be evaluated once the given keys cannot. That finds every
        form of reference, without parsing any expression.
        """
        key_set = frozenset(keys)
        if key_set not in self._followers_by_keys:
            broken = self.with_values(dict.fromkeys(keys, _UNRESOLVABLE))
            config = OmegaConf.create(broken.tree)
            self._followers_by_keys[key_set] = {
                key: self.expressions[key]
                for key, path in broken.paths.items()
                if not _can_evaluate(config, path)
            }
        return self._followers_by_keys[key_set]

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return the interpolations of the config in which these dotted keys are overridden."""
        tree = self.tree
        for key, value in values.items():
            self._reject_part_of_tied_group(key)
            tree = _with_value(tree, key.split("."), value)
        paths = {key: path for key, path in self.paths.items() if not is_under(key, *values)}
        expressions = {key: self.expressions[key] for key in paths}
        concealed = {key: value for key, value in self.concealed.items() if key in paths}
        return replace(self, tree=tree, paths=paths, expressions=expressions, concealed=concealed)

    def evaluate(self, keys: Collection[str]) -> dict[str, Any]:
        """Return the values of some tied keys. Raise an error if an expression fails."""
        config = OmegaConf.create(self.tree)
        values = {}
        for key in keys:
            try:
                evaluate = partial(_evaluate, config, self.paths[key])
                values[key] = self.variables.storable_value(key, evaluate, self.tree)
            except OmegaConfBaseException as error:
                cause = str(error).partition("\n")[0]
                raise InputError(f"{key}={self.expressions[key]} has no value: {cause}") from None
        return values

    def _reject_part_of_tied_group(self, key: str) -> None:
        """Raise an error if a key is inside a group that is tied as a whole."""
        for group, expression in self.expressions.items():
            if key.startswith(f"{group}."):
                advice = f"tie the keys of {group} one by one"
                raise InputError(f"{key} cannot be varied while {group}={expression}; {advice}")


def _tied_leaves(tree: Tree, parent: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Yield the path and the value of each text or list that contains an interpolation."""
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from _tied_leaves(value, (*parent, name))
        elif "${" in repr(value):
            yield (*parent, name), value


def _with_value(tree: Tree, path: list[str], value: Any) -> Tree:
    """Return a tree with one value changed. The other branches are shared with the original."""
    name, *rest = path
    if rest:
        value = _with_value(tree.get(name) or {}, rest, value)
    return tree | {name: value}


def _evaluate(config: DictConfig, path: KeyPath) -> Any:
    """Return the plain value at a path, with its interpolations resolved."""
    value: Any = config
    for name in path:
        value = value[name]
    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value


def _can_evaluate(config: DictConfig, path: KeyPath) -> bool:
    """Return whether the interpolations at a path can be resolved."""
    try:
        _evaluate(config, path)
    except OmegaConfBaseException:
        return False
    return True


def _save_job_values(node: Any, composed: DictConfig, saved: dict[str, Any]) -> Any:
    """Return a node in which each call of `hydra` or `now` refers to a new entry of `saved`."""
    if isinstance(node, dict):
        return {name: _save_job_values(child, composed, saved) for name, child in node.items()}
    if isinstance(node, list):
        return [_save_job_values(child, composed, saved) for child in node]
    while isinstance(node, str) and (match := _JOB_RESOLVER.search(node)):
        start = match.start()
        end = _end_of_interpolation(node, start)
        # With the job's config as its parent, the call gets the same cached time as the job did.
        call = OmegaConf.create({"value": node[start:end]}, parent=composed)
        name = f"value_{len(saved)}"
        saved[name] = _evaluate(call, ("value",))
        node = f"{node[:start]}${{{_SAVED_GROUP}.{name}}}{node[end:]}"
    return node


def _end_of_interpolation(text: str, start: int) -> int:
    """Return the position after the brace that closes the interpolation which begins at `start`."""
    depth = 0
    for brace in re.finditer(r"[{}]", text[start:]):
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            return start + brace.end()
    return len(text)
