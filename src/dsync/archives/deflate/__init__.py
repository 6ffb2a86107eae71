"""Raw DEFLATE: inflates a stream, describes it by a recipe, and makes the same bytes again.

docs/internals/format-deflate.md specifies the recipe.
"""
