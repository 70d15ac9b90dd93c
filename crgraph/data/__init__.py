"""The values that users give to a model, and one reader for each file format."""
