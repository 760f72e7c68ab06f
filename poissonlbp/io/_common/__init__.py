"""Parts that the formats, `read` and `write` share."""
