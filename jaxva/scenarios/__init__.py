"""Stress tests, reverse stress tests, and the steps that explain a change."""
