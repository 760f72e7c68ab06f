"""Make the weights of ``method="learned"`` from a seed. Not a part of the installed package."""
