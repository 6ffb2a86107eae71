"""Shows a folder to the engine as a listing and one stream of contents, and writes it back."""
