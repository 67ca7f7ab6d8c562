# The manual as a site: `mkdocs build` writes it to site/, and `mkdocs serve` shows it.
site_name: entrojax
strict: true
use_directory_urls: false  # So that it can be read from the disk, with no server.

# The navigation is that of docs/index.md; the hook reads it from there.
hooks: [docs/site/hooks.py]
exclude_docs: /site/
extra_css: [manual.css]

theme:
  name: readthedocs
  highlightjs: false  # It would load from another host. Pygments colours the code instead.
  navigation_depth: 2
  prev_next_buttons_location: bottom

markdown_extensions:
  - codehilite: {guess_lang: false}
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
