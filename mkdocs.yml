site_name: wcfs-sim
site_dir: build/site
strict: true
hooks: [docs/with_examples.py]
exclude_docs: /*.py
theme: {name: readthedocs, highlightjs: false}
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions: [admonition, {pymdownx.highlight: {noclasses: true}}, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
nav:
  - index.md
  - tutorial.md
  - Behaviours:
      - behaviours/several-servers.md
      - behaviours/unequal-servers.md
      - behaviours/shared-processor.md
      - behaviours/dispatching.md
      - behaviours/priorities.md
      - behaviours/keys.md
      - behaviours/checkpoints.md
      - behaviours/arrivals.md
      - behaviours/batches.md
      - behaviours/patience.md
      - behaviours/room.md
      - behaviours/resume-costs.md
      - behaviours/restarts.md
      - behaviours/estimated-sizes.md
      - behaviours/requested-times.md
      - behaviours/lists-of-jobs.md
  - How to:
      - how-to/make-a-policy-fast.md
      - how-to/find-the-limit.md
      - how-to/your-own-system.md
      - how-to/inside-a-simpy-program.md
      - how-to/vary-and-compare.md
      - how-to/long-studies.md
      - how-to/figures-and-tables.md
      - how-to/fairness.md
      - how-to/switch-a-server-off.md
      - how-to/two-choices.md
      - how-to/price-preemption.md
      - how-to/staffing.md
      - how-to/replay-a-log.md
      - how-to/reproduce-the-paper.md
  - Reference:
      - glossary.md
      - reference/systems.md
      - reference/policies.md
      - reference/distributions.md
      - reference/scenarios.md
      - reference/policy-interface.md
      - reference/python-api.md
      - reference/command-line.md
      - reference/checks-and-bounds.md
      - reference/measures.md
      - reference/estimates.md
      - reference/safeguards.md
      - reference/exact-solver.md
      - reference/log-formats.md
      - reference/results-folder.md
      - reference/speed.md
  - Background:
      - background/for-simpy-users.md
      - background/tracing.md
      - background/reading-the-paper.md
      - architecture.md
