"""The one reader of tables.

`containers` cuts a file or an object in memory into sheets of columns, with the help of
`delimited` for plain text. A `schema.Schema` says what the headings mean, `cells` reads
the values, and `reader` puts these together.
"""
