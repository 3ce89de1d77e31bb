"""Models in spreadsheets and in delimited text, as people save them."""
