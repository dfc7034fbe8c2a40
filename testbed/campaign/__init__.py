"""Campaigns: a scenario, swept over parameters, strategies and seeds. docs/campaigns.md describes them."""
