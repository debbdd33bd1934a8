"""Everything that shows a result, and the toolkit that it is made with.

- `toolkit` knows nothing of markets: tables, charts, sections and pages, for any result or study.
- `views` turns a result into those: `terminal`, `result_page`, and `tidy` for CSV.

The terminal needs none of matplotlib, jinja2 and pandas, and does not import them.
"""
