"""A Sphinx extension that turns LaTeX into MathML, which a browser shows with no script and no network.

Equations are written as repository hosts take them: between $ or $$, between $` and `$, or in a `math` block.
"""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging


def render(translator, node):
    latex = node.astext().strip("`").replace("{aligned}", "{align*}")  # the converter's name for it
    markup = convert(latex, display="block" if isinstance(node, nodes.math_block) else "inline")
    for command in re.findall(r">(\\[A-Za-z]+)<", markup):
        logging.getLogger(__name__).warning("cannot render %s", command, location=node)
    translator.body.append(markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (render, None), (render, None))
