"""What the book's pages show: figures, tables and statements, each with its evidence."""
