"""Result folders and their summaries."""
