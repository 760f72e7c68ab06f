"""The restoration methods, a folder each, and the steps that they share."""
