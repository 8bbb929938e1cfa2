"""The Open Source Risk Engine's XML files, as rows of a book's tables."""
