"""The tank's plan, on which a file's positions are drawn and dragged."""
