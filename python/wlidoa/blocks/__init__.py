"""GNU Radio blocks: thin shells around core and io."""
