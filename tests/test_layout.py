"""The rules of the source's layout."""

import ast
import re
import sys

import pytest

import fblsec
from fblsec.algorithms.catalogue import ALGORITHMS, label_of
from fblsec.algorithms.config_files import config_file
from tests.workplace import ROOT

PACKAGE = ROOT / "src/fblsec"
# Data flows down this list, and imports point back up it.
LAYERS = """support model channels files algorithms evaluation workflows tracking reporting paper
    jobs cli""".split()  # noqa: SIM905
MODULES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_bytes())
    for path in sorted(PACKAGE.glob("*/**/*.py"))
}
PRIVATE = {
    "cli/hydra_app/hydra_internals.py",
    "tracking/mlflow_internals.py",
    "tracking/optuna_internals.py",
    "tracking/view_format.py",
    "algorithms/kernels/lanes.py",
    "support/compilation.py",
}


def imports(tree):
    """Dotted names, wherever in the module they are imported."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{each.name}" for each in node.names)


def attributes(tree):
    return [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Attribute)]


def test_the_top_of_the_package_holds_only_the_layers():
    found = {path.name for path in PACKAGE.iterdir()} - {"__pycache__"}
    assert found == {*LAYERS, "examples", "__init__.py", "__main__.py", "py.typed"}


def test_imports_point_back_along_the_flow():
    wrong = []
    for name, tree in MODULES.items():
        layer = name.partition("/")[0]
        allowed = fblsec.__all__ if layer == "examples" else LAYERS[: LAYERS.index(layer) + 1]
        ours = [each for each in imports(tree) if each.startswith("fblsec.")]
        wrong += [f"{name}: {each}" for each in ours if each.split(".")[1] not in allowed]
    assert not wrong


@pytest.mark.parametrize(
    ("library", "home"),
    [
        ("mlflow", "tracking/"),
        ("sqlalchemy", "tracking/"),
        ("hydra", "cli/"),
        ("omegaconf", "cli/"),
    ],
)
def test_only_one_layer_imports(library, home):
    users = [
        n for n, tree in MODULES.items() if library in {i.split(".")[0] for i in imports(tree)}
    ]
    assert users
    assert not [name for name in users if not name.startswith(home)]


def test_only_tracking_looks_into_mlflows_client_and_runs():
    theirs = re.compile(r".*\.(client|run\.\w+|info\.\w+|data\.(tags|metrics|params))")
    outside = {name: tree for name, tree in MODULES.items() if not name.startswith("tracking/")}
    found = [(n, a) for n, tree in outside.items() for a in attributes(tree) if theirs.fullmatch(a)]
    assert not found


def test_the_model_is_plain_numpy():
    used = {
        i.split(".")[0] for n, t in MODULES.items() if n.startswith("model/") for i in imports(t)
    }
    assert used - set(sys.stdlib_module_names) == {"fblsec", "numpy", "scipy", "pydantic"}


def test_private_apis_stay_in_their_modules():
    """A private name is ours if this package defines it. Named tuples and `os._exit` are public."""
    text = "\n".join(ast.unparse(tree) for tree in MODULES.values())
    ours = {
        *re.findall(r"(?:def |self\.|^\s*)(_\w+)", text, re.M),
        "_replace",
        "_asdict",
    }
    ours |= {"_fields", "_exit"}
    below = re.compile(r".*\._[a-z].*|mlflow\.(utils|store)\..*|numba\.(core|np)\..*|llvmlite.*")
    found = []
    for name, tree in MODULES.items():
        if name not in PRIVATE:
            last = {each.rpartition(".")[2] for each in attributes(tree)}
            found += [(name, a) for a in last - ours if re.match(r"_[a-z]|system_attrs", a)]
            found += [(name, each) for each in imports(tree) if below.fullmatch(each)]
    assert not found


@pytest.mark.parametrize("name", ALGORITHMS)
def test_an_algorithms_config_file_is_written_from_its_class(name):
    assert (ROOT / f"conf/algorithm/{name}.yaml").read_text() == config_file(name), "run make conf"


def test_labels_come_from_the_classes():
    labels = [label_of(name) for name in ("joint", "fbl_se_max", "rzf_eve", "mine")]
    assert labels == [fblsec.Joint.label, "FBL-SE-MAX", "RZF-EVE", "mine"]


def test_every_public_name_is_in_the_reference_with_its_docstring():
    page = (ROOT / "docs/api.md").read_text()
    assert set(re.findall(r"auto\w+:: fblsec\.(\w+)", page)) == set(fblsec.__all__)
    assert not [name for name in fblsec.__all__ if not getattr(fblsec, name).__doc__]
