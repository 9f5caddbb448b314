"""Prefect flows, the command line, exports and the report."""
