"""The public verbs: books in, tables out."""
