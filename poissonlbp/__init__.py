"""Restore photon-count images."""
