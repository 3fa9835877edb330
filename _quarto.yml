project:
  type: website
  pre-render: site/reference_pages.py
  post-render: site/finish.py
  render:
    - nbs/index.ipynb
    - nbs/tutorials/*.ipynb
    - nbs/guide/*.ipynb
    - reference/**/*.qmd
    - nbs/studies/*.ipynb
    - nbs/api/**/*.ipynb

# Within a folder, site/finish.py puts the pages in the order of the links in its 00_overview.ipynb.
website:
  title: subgroupsurv
  search: true
  sidebar:
    style: docked
    collapse-level: 1
    contents:
      - nbs/index.ipynb
      - section: Tutorials
        contents: nbs/tutorials/*
      - section: Guide
        contents: nbs/guide/*
      - section: Reference
        href: reference/index.qmd
        contents:
          - section: Analyse a trial's subgroups
            contents: reference/trial/*
          - section: Find hidden subgroups
            contents: reference/hidden/*
          - section: Fit curves and regressions
            contents: reference/regression/*
          - section: Model clustered outcomes
            contents: reference/frailty/*
          - section: Follow patients through states
            contents: reference/multistate/*
          - section: Fit large or split data
            contents: reference/combine/*
          - section: Read data
            contents: reference/data/*
          - section: Simulate data
            contents: reference/simulate/*
          - section: Handle errors and warnings
            contents: reference/errors/*
      - section: Studies
        contents: nbs/studies/*
      - section: Source
        contents:
          - section: Cox and Buckley-James
            contents: nbs/api/regression/*
          - section: Trials
            contents: nbs/api/trial/*
          - section: Named subgroups
            contents: nbs/api/effects/*
          - section: Rules
            contents: nbs/api/rules/*
          - section: The change plane
            contents: nbs/api/plane/*
          - section: Hidden subgroups
            contents: nbs/api/latent/*
          - section: Frailty
            contents: nbs/api/frailty/*
          - section: Multistate
            contents: nbs/api/multistate/*
          - section: Divide-and-combine
            contents: nbs/api/combine/*
          - section: Sites
            contents: nbs/api/sites/*
          - section: discover and its report
            contents: nbs/api/report/*
          - section: The command line
            contents: nbs/api/command/*
          - section: Explorers
            contents: nbs/api/widgets/*
          - section: Generators
            contents: nbs/api/simulate/*
          - section: Reading files
            contents: nbs/api/tables/*
          - section: Core
            contents: nbs/api/core/*
          - section: Plots
            contents: nbs/api/plots/*
          - section: Kernels
            contents: nbs/api/kernels/*
          - nbs/api/datasets.ipynb
          - nbs/api/course.ipynb

format:
  html:
    theme: cosmo
    css: site/style.css
    toc: true
