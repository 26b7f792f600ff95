"""The site that `make docs` builds. Its source is the whole repository, so that the same links work in both.

The README is the front page, and its table of pages is the navigation. A page that it does not list comes after those.
"""

import re
import shutil
import sys
from pathlib import Path

import fe_thermo

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "docs" / "site"))

project, release = "fe-thermo", fe_thermo.__version__
root_doc, include_patterns = "README", ["README.md", "docs/**"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "equations"]

myst_heading_anchors = 6
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_fence_as_directive = ["math"]

default_role = "code"
add_module_names = False
autodoc_preserve_defaults = True
napoleon_use_ivar = True

html_theme, html_title, html_math_renderer = "furo", project, "mathml"
html_show_copyright = html_copy_source = False


def add_navigation(app, name, source):
    if name == root_doc:
        listed = {page: title for title, page in re.findall(r"^\| \[(.+?)\]\((docs/[^)#]+)\.md\)", source[0], re.M)}
        others = sorted(app.env.found_docs - {*listed, root_doc})
        entries = "\n".join([*(f"{title} <{page}>" for page, title in listed.items()), *others])
        source[0] += f"\n\n```{{toctree}}\n:hidden:\n\n{entries}\n```\n"


def unlink_folders(app, name, source):
    """A repository host lists a folder that is linked to. The site cannot, and keeps the link's words."""
    beside = (ROOT / name).parent
    source[0] = re.sub(
        r"\[([^\]]*)\]\(([\w./-]+)\)", lambda to: to[1] if (beside / to[2]).is_dir() else to[0], source[0]
    )


def keep_bars(app, what, name, thing, options, lines):
    """In a docstring, |x| is a magnitude and not a substitution."""
    lines[:] = [re.sub(r"\|(\S(?:[^|`]*\S)?)\|", r"\|\1\|", line) for line in lines]


def plain_defaults(app, what, name, thing, options, signature, returned):
    """Sphinx cannot parse a signature that has a dataclass's mark for a default made on demand."""
    return signature and signature.replace("<factory>", "..."), returned


def add_index(app, error):
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("source-read", unlink_folders)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("autodoc-process-signature", plain_defaults)
    app.connect("build-finished", add_index)
