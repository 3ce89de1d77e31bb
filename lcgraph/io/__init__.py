"""Reading and writing files.

`files` picks the format. `model_files` and `ramas` give life cycles at once. `spreadsheets` and
`r_data` give sheets of cells (`sheets`), which `layouts` offers to one reader after another:

================  ================================================================
`arc_tables`      a row for each arc
`age_tables`      life tables
`vital_rates`     stage tables, census records, and series of counts to refuse
`named_matrices`  a matrix with its stages' names on two sides, or blocks of them
`matrix_sets`     matrices in numbered blocks, one to a row, or as text
`matrix_tables`   any other square of rates, if no reader has claimed it
================  ================================================================

Each returns a `tables.Table` of models, which are built only when they are asked for.
"""
