"""Looking into what a baseline or a bank found."""


def figures(described):
    """The figures of each finding in the result of `describe`, or in a list of findings, by code."""
    findings = described["findings"] if isinstance(described, dict) else described
    return {finding.code: finding.figures for finding in findings}
