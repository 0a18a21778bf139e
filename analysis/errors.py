"""The error that the analysis raises."""


class AnalysisError(ValueError):
    """Input that cannot be analysed. The message names the cause and the cure."""
