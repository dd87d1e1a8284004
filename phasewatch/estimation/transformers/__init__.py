"""Finding the meters that another transformer feeds than the one they are listed under. See docs/transformers.md."""
