"""Whole methods, each behind the abstract class `Algorithm`."""
