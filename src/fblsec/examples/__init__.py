"""Worked examples, written as a user would write them."""
