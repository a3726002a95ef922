"""Everything that people look at: figures, tables, pages and the summary."""
