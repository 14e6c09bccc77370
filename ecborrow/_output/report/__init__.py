"""The sections of a fit's report, as blocks in no format."""
