"""A report as blocks in no format, and those as HTML, Word or a frame of numbers."""
