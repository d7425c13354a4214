"""Sphinx builds the site with these settings, when `make docs` runs it.

The source folder is the root of the clone, so that a relative link to a notebook or to the
changelog works both on the site and in the repository.
"""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import jhpp

project, release = "jhpp", jhpp.__version__
root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/*.rst", "notebooks/*.ipynb", "CHANGELOG.md"]
exclude_patterns = [".*", "build", "out"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]

nitpicky = True
nitpick_ignore_regex = [("py:(exc|class)", r"[A-Z]\w+(Error|Interrupt|Warning)")]
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_attr_annotations = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebooks keep the outputs that `make notebooks` gave them.

html_theme = "furo"
html_title = f"jhpp {release}"
html_show_copyright = False
html_extra_path = ["_site/index.html"]
html_static_path = ["_site/jhpp.css"]
html_css_files = ["jhpp.css"]
html_math_renderer = "mathml"


def write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Write an equation as MathML, which a browser shows with no script and no network."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
