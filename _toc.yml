format: jb-book
root: book/index
parts:
  - caption: Chapters
    numbered: 1
    chapters:
      - file: notebooks/01_data
      - file: notebooks/02_cqr
      - file: notebooks/03_qsa
      - file: notebooks/04_comparison
      - file: notebooks/05_ensembles
      - file: notebooks/06_real_time
      - file: notebooks/07_your_own
      - file: notebooks/08_todays_hubs
      - file: notebooks/09_limit_on_harm
      - file: notebooks/10_beating_the_ensemble
      - file: notebooks/11_your_own_method
  - caption: Appendices
    numbered: 1
    chapters:
      - file: book/appendix_intervals
      - file: book/appendix_multiplicative
      - file: book/appendix_solvers
      - file: book/appendix_auto
      - file: book/appendix_pretrained
  - caption: Using the book
    chapters:
      - file: book/results
      - file: book/rerun
      - file: book/teaching
      - file: book/reproduction
      - file: book/contributing
  - caption: Reference
    chapters:
      - file: book/commands
      - file: book/files
      - file: book/api
      - file: book/performance
      - file: book/glossary
      - file: book/credits
      - file: book/bibliography
      - file: book/status
