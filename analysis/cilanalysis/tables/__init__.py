"""Tables as people save them: any common encoding, separator and decimal mark, or a workbook.

Reading has three steps, so that a file is refused before its rows are read: `find_header`, then
`read_columns` for the columns that the caller wants, then `numbers` for those that hold numbers.
"""
