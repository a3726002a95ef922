site_name: emgdl
site_description: Tell healthy, myopathic and neuropathic muscle apart from needle EMG
strict: true
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: "*.py"
hooks: [docs/settings_hook.py]
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [content.code.copy, navigation.sections]
markdown_extensions: [md_in_html, tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
nav:
  - index.md
  - Tutorials: [first-day.md, python.md, tensorboard.md, study.md]
  - Recordings: [formats.md, screening.md, patients.md, motor-units.md, denoisers.md, reports.md]
  - Training: [data.md, training.md, networks.md, methods.md, scaling.md]
  - How well it works: [results.md, papers.md]
  - Reference: [commands.md, api.md, settings.md, checkpoints.md, architecture.md, glossary.md]
