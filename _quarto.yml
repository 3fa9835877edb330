project:
  type: website
  render:
    - nbs/index.ipynb
    - nbs/tutorials/*.ipynb
    - nbs/guide/*.ipynb
    - nbs/studies/*.ipynb
    - nbs/api/**/*.ipynb

website:
  title: subgroupsurv
  search: true
  sidebar:
    style: docked
    collapse-level: 1
    contents:
      - nbs/index.ipynb
      - section: Guide
        contents: nbs/guide/*
      - section: Studies
        contents: nbs/studies/*
      - section: Source
        contents: nbs/api/**

format:
  html:
    theme: cosmo
    toc: true
