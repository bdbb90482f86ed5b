"""Evidences and Bayes factors, by bridge sampling."""
