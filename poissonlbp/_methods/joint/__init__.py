"""Restore channels together, so that they share their structure.

Channels with a like pattern are summed in `groups`, which are few and well exposed. `channels`
restores the sum of all, then each group's share of it, and fits each channel to the groups.
"""
