"""Reading a user's table: CSV, text or a workbook."""
