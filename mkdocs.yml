site_name: ridebench
site_description: Benchmark instances and a reference evaluator for ride-hailing fleet control
# The built site also opens from a folder, with no server.
use_directory_urls: false

theme:
  name: material
  font: false # or the pages would fetch fonts from Google
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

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
  - autorefs:
      link_titles: false
  - mkdocstrings:
      handlers:
        python:
          paths: [builder]
          options:
            extensions: [scripts/api_reference.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            show_labels: false
            filters: ["!^_", "!^model_"]
            docstring_section_style: list

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - how-to/write-a-policy.md
      - how-to/benchmark-for-a-paper.md
      - how-to/compare-policies.md
      - how-to/study-fleet-size.md
      - how-to/run-an-ablation.md
      - how-to/submit-a-policy.md
      - how-to/run-a-contest.md
      - how-to/enter-a-contest.md
      - how-to/train-a-policy.md
      - how-to/train-an-rl-agent.md
      - how-to/build-an-instance.md
      - how-to/make-a-toy-network.md
      - how-to/use-your-own-simulator.md
      - how-to/extend-ridebench.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/api.md
      - Tasks:
          - reference/rules.md
          - reference/chance.md
          - reference/settings.md
          - reference/sweeps.md
          - reference/data-cards.md
      - Policies:
          - reference/policies.md
          - reference/protocol.md
          - reference/simulator.md
          - reference/environment.md
          - reference/rebalancing.md
          - reference/training.md
          - reference/neural.md
      - Scoring:
          - reference/scores.md
          - reference/verifier.md
          - reference/submissions.md
          - reference/contests.md
          - reference/reports.md
          - reference/scaling.md
      - Building instances:
          - reference/recipes.md
          - reference/trip-files.md
          - reference/downloads.md
          - reference/networks.md
          - reference/format.md
      - Measurements:
          - reference/results.md
          - reference/performance.md
  - Explanations:
      - explanation/overview.md
      - explanation/models.md
      - explanation/bounds.md
      - explanation/lookahead.md
      - explanation/robustness.md
      - explanation/real-day.md
      - explanation/reproduction.md
      - The papers:
          - explanation/reproduction/pilot.md
          - explanation/reproduction/kullman.md
          - explanation/reproduction/dehghan.md
          - explanation/reproduction/beirigo.md
          - explanation/reproduction/dai.md
          - explanation/reproduction/methods.md
          - explanation/reproduction/alonso-mora.md
      - explanation/development.md
