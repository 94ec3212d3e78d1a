"""The paper's numerical figures, redrawn from real runs with theory beside them.

Each figure is a module with `jobs()`, whose calls each return rows of its table, and
`draw(rows, path)`, which uses nothing but those rows.
"""
