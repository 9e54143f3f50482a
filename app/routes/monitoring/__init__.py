"""Alerts, the events that they and others raise, and webhooks."""
