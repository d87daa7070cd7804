"""The filter core and the backward sweep that the methods share."""
