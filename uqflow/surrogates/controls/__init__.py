"""Fitted functions whose means are known exactly, and which therefore serve as control variates for many runs.

Each is fitted without the replicate that it corrects, so a poor fit costs accuracy and brings no bias.
"""
