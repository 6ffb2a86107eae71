"""A folder's sync over a link: the listings first, and then the files in batches."""
