"""From a message to a commit and its acknowledgement."""
