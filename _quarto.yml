project:
  type: website
  post-render: site/finish.py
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
      - section: Tutorials
        contents: nbs/tutorials/*
      - section: Guide
        contents: nbs/guide/*
      - section: Studies
        contents: nbs/studies/*
      - section: Source
        contents: nbs/api/**

format:
  html:
    theme: cosmo
    css: site/style.css
    toc: true
