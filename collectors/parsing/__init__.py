"""Text, tables, numbers, times and JSON as people save them."""
