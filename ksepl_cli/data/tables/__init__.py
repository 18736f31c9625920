"""Text and workbook tables, translated into named columns. Files and streams share all of it."""
