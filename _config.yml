title: Post-processing epidemic forecasts
author: the postforecasts developers
copyright: "2026"
logo: ""
only_build_toc_files: true
exclude_patterns: [_build]

# `postforecasts book` runs the chapters with papermill, and hands Jupyter Book finished pages.
execute:
  execute_notebooks: "off"

# These pages start first, so that no core is left with a long one at the end.
slowest_first: [results, 08_todays_hubs, 10_beating_the_ensemble, 05_ensembles, appendix_auto, 09_limit_on_harm,
  appendix_pretrained, 06_real_time, 04_comparison, 11_your_own_method, reproduction, appendix_solvers, 07_your_own,
  index, appendix_intervals, 01_data, 02_cqr, 03_qsa]
# These need the same cached scores. The first of them that a build runs works those out, and the others wait for it.
shared_work:
  - [results, 08_todays_hubs, 09_limit_on_harm, 10_beating_the_ensemble, 11_your_own_method, index]
  - [08_todays_hubs, appendix_pretrained]

bibtex_bibfiles:
  - book/references.bib

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

sphinx:
  recursive_update: true
  config:
    # Listed in full to leave out sphinx_thebe, whose script throws on every page.
    extensions:
      - myst_nb
      - jupyter_book
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_multitoc_numbering
      - sphinx-mathjax-offline
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx.ext.viewcode
      - sphinxcontrib.bibtex
      - postforecasts.book.builder.extension
    autodoc_typehints: none
    add_module_names: false
    napoleon_use_ivar: true
    napoleon_use_rtype: false  # else the words before a colon under "Returns" are taken for a type
    napoleon_attr_annotations: false
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    myst_heading_anchors: 3
    numfig_format: {figure: "Figure %s", table: "Table %s"}
    html_copy_source: false
    html_show_sourcelink: false
    html_context:
      default_mode: auto
    html_theme_options:
      navbar_persistent: []
      use_download_button: false
