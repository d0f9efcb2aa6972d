"""Helpers for the tests, and truths that owe nothing to the code under test."""
