"""CSV files and xlsx sheets, as people save them."""
