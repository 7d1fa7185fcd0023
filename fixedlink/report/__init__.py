"""Results in words, tables and pictures: the page, the workbook, the maps and the terminal."""
