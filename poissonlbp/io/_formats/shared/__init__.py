"""What the modules of the instrument formats have in common."""
