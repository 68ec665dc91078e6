"""A rig as a live SVG picture, drawn from the diagram that its kind gives."""
