site_name: kcenter
site_description: The best k representatives of a set or a stream of points, with a proof.

# So that site/index.html can be opened as a file.
use_directory_urls: false
extra_css: [style.css]

theme:
  name: material
  # The built site loads nothing from other hosts.
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

nav:
  - Start here: index.md
  - install.md
  - Tutorials:
      - tutorials/depots.md
      - tutorials/embeddings.md
      - tutorials/stream.md
  - The basics:
      - concepts.md
      - questions.md
      - siting.md
      - data.md
      - diversity.md
      - standing.md
      - glossary.md
  - Files and arrays:
      - cli.md
      - files.md
      - gis.md
      - distances.md
      - python.md
      - api.md
      - mapreduce.md
      - choosing.md
  - Streams:
      - configuration.md
      - records.md
      - http.md
      - page.md
      - windows.md
      - latest.md
      - replay.md
      - limits.md
  - Running the service:
      - deployment.md
      - operations.md
      - shared-cluster.md
      - monitoring.md
      - security.md
      - guarantees.md
  - Measurements:
      - quality.md
      - performance.md
  - Inside kcenter:
      - algorithms.md
      - architecture.md
      - formats.md
      - summary-format.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [core, service]
          options:
            docstring_style: google
            # "Returns:" is one paragraph, and not a list with an item on each line.
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            members_order: source
            filters: ["!^_"]
