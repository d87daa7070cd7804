"""From historian files to readings: one stored value of a tag, with its instant and status."""
