site_name: nashgrid
site_description: Electricity markets among strategic parties
use_directory_urls: false
exclude_docs: tools/
hooks: [docs/tools/outside_links.py]

theme:
  name: material
  font: false
  palette: { primary: blue grey }
  features: [content.code.copy, navigation.footer, navigation.sections]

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
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            preload_modules: [iso_server, mechanisms]
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Manual: index.md
  - Overview and install: overview.md
  - Tutorials:
      - tutorials/first-market.md
      - tutorials/market-power.md
      - tutorials/truthful-negotiation.md
      - tutorials/make-whole.md
      - tutorials/zonal-or-nodal.md
      - tutorials/across-machines.md
  - How-to:
      - how-to/periods.md
      - how-to/stages.md
      - how-to/import-grids.md
      - how-to/strategies.md
      - how-to/studies.md
      - how-to/learning.md
      - how-to/own-mechanism.md
      - how-to/deployment.md
      - how-to/journal.md
      - how-to/dask.md
      - how-to/classroom.md
      - how-to/teaching.md
  - Explanation:
      - Mechanisms:
          - explanation/mechanisms/network.md
          - explanation/mechanisms/pool-inelastic.md
          - explanation/mechanisms/pool-elastic.md
          - explanation/mechanisms/sealed-bids.md
          - explanation/mechanisms/nodal.md
          - explanation/mechanisms/uniform.md
          - explanation/mechanisms/pay-as-bid.md
          - explanation/mechanisms/vcg.md
          - explanation/mechanisms/negotiated-vcg.md
          - explanation/mechanisms/information-rent.md
          - explanation/mechanisms/optimal-auction.md
          - explanation/mechanisms/cournot.md
          - explanation/mechanisms/bertrand.md
      - explanation/processes.md
      - explanation/guarantees.md
      - explanation/disclosure.md
      - explanation/local.md
      - explanation/firms.md
      - explanation/commitment.md
      - explanation/architecture.md
      - explanation/performance.md
  - Reference:
      - reference/glossary.md
      - reference/scenario.md
      - reference/matpower.md
      - reference/results.md
      - reference/api.md
      - reference/protocol.md
      - reference/messages.md
      - reference/network-messages.md
