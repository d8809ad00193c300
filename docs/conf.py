"""The docs site. From the top of the checkout: sphinx-build -W -c docs . build/site

The pages stay where they read well as plain files, so the source is the checkout, and its README is the front page.
"""

import re
import runpy
import shutil
from pathlib import Path

import qcabench

project, release = "qcabench", qcabench.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/*", "notebooks/*.ipynb", "results/*.md"]
myst_heading_anchors = 3
nb_execution_mode = "off"
default_role = "code"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_member_order = "bysource"
autodoc_default_options = {"exclude-members": "model_config"}
html_theme = "furo"
html_title = f"qcabench {release}"
html_show_copyright = False
samples = runpy.run_path(str(Path(__file__).parents[1] / "results" / "make.py"))


def add_contents(app, name, source):
    """The sidebar is the README's table of pages, so that there is one list to keep."""
    if name != root_doc:
        return
    table = source[0].partition("## Documentation")[2].partition("\n## ")[0]
    for caption, row in re.findall(r"^\| (\w[\w ]*) \| (\[.*) \|$", table, re.MULTILINE):
        pages = re.findall(r"\]\(([^)]+)\.(?:md|ipynb)\)", row) + ["docs/reference"] * (caption == "Look up")
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])


def list_samples(app, name, source):
    if name == "results/README":
        links = (f'- <a href="{make.__name__}.html">{title}</a>' for make, title in samples["PAGES"].items())
        source[0] += "\n## More pages\n\n" + "\n".join(links)


def add_index_and_samples(app, error):
    if error is None:
        samples["sample_pages"](Path(app.outdir, "results").resolve())
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("source-read", list_samples)
    app.connect("build-finished", add_index_and_samples)
