"""Pictures, drawn without a display or pyplot."""
