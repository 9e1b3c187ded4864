site_name: twoloop
site_description: Local energy markets on a distribution feeder, with nodal prices checked in AC
strict: true
use_directory_urls: false  # so that the pages work when opened from disk
exclude_docs: "*.py"

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [manual.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            preload_modules: [market, scenarios, simulators]
            merge_init_into_class: false
            filters: ["!^_", "!^(init|create|finalize)$"]
            docstring_section_style: list
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - How to:
      - Is a market worth it here?: assess.md
      - Reinforce, regulate or run a market?: plan.md
      - Settle an energy community: community.md
      - Use twoloop from Python: python.md
      - Try a method of your own: own-method.md
      - Run three-phase and meshed feeders: three-phase.md
      - Add grid codes, tap changers and upgrades: controls.md
      - Handle forecast errors: operation.md
      - Compare methods and sweep keys: experiments.md
      - Build a mosaik scenario: mosaik.md
      - Lose and delay messages: messages.md
      - Run each party on its own computer: parties.md
      - Run agents on a cluster: cluster.md
      - Stream to InfluxDB and Grafana: metrics.md
      - Contribute: contributing.md
  - Reference:
      - Commands: usage.md
      - The study file: study.md
      - Feeders: feeders.md
      - Series: series.md
      - Devices and tariffs: devices.md
      - Results: results.md
      - The report: report.md
      - Python API: api.md
      - The parties' protocol: protocol.md
      - Glossary: glossary.md
  - Explanation:
      - The model: model.md
      - Other methods: methods.md
      - What stays private: privacy.md
      - The paper's study: paper.md
      - Performance: performance.md
      - Architecture: architecture.md
