"""Reading commands from CSV files."""
