"""Settings for Sphinx. Build the site with: sphinx-build --fail-on-warning docs build/site"""

import pyscf_trap

project = "pyscf-trap"
release = pyscf_trap.__version__
html_theme = "furo"
html_title = project
html_show_copyright = False

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
myst_heading_anchors = 3
default_role = "code"
# Smart quotes would turn the dashes of command-line options into one.
smartquotes = False

autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_custom_sections = [("Options", "params_style"), ("Results", "params_style")]
