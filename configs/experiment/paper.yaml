# The paper's Tables 1-3.
defaults:
  - override /problems: paper_forms

title: El-Sobky, Abo-Elnaga, Ashry and Zidan (2024), beside our runs
paper_tables: true
seeds: 1
variants:
  - method=default mode=search
  - method=paper mode=local
  - method=fb_monotone mode=local
