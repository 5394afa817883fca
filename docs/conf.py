"""The manual as an offline site: `make docs`. The README is its first page and its contents."""

import re
import shutil
from pathlib import Path

import fblsec

# Load everything first: autodoc adds annotations to pydantic's base class, after which no further
# model of MLflow's can be defined.
for public in fblsec.__all__:
    getattr(fblsec, public)

project = html_title = "fblsec"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.ipynb"]

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_attr_annotations = False  # the docstrings give shapes, which say more

html_theme = "furo"
html_show_copyright = html_show_sourcelink = False


def add_contents(app, name, source):
    if name == root_doc:
        pages = re.findall(r"^\| \[.*?\]\(([\w/-]+)\.\w+\)", source[0], re.MULTILINE)
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(pages) + "\n```\n"


def set_equations(app, what, name, member, options, lines):
    """Docstrings fence their equations as Markdown does, which reads well in `help` too."""
    inside = False
    for index, line in enumerate(lines):
        if line == "```":
            inside = not inside
            lines[index] = ".. code-block:: text\n" if inside else ""
        elif inside:
            lines[index] = f"   {line}"
    lines[:] = "\n".join(lines).split("\n")


def show_settings(app, what, name, member, options, signature, returned):
    """Each key of a class of settings, with its default."""
    if what == "class" and hasattr(member, "model_fields"):
        shown = []
        for key, field in member.model_fields.items():
            nested = hasattr(type(field.default), "model_fields")
            default = f"{type(field.default).__name__}()" if nested else repr(field.default)
            shown.append(key if field.is_required() else f"{key}={default}")
        return f"(*, {', '.join(shown)})", None
    return None


def add_index(app, error):
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", set_equations)
    app.connect("autodoc-process-signature", show_settings)
    app.connect("build-finished", add_index)
